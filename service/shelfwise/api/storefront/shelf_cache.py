"""A worker's cached copy of every shelf, with its latest snapshot and price lists."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from shelfwise.choice.arrays import Floats, find, take_or
from shelfwise.errors import NewerFormat, NotFound, ShelfwiseError, Unavailable
from shelfwise.policies.decider import Decider
from shelfwise.policies.registry import policy_for
from shelfwise.policies.supcb import LastLevel
from shelfwise.pricing.lists import COHORTS
from shelfwise.pricing.lookup import PriceLookup
from shelfwise.store.codecs.definition import ARRAYS, arrays_version_of
from shelfwise.store.codecs.orders import ItemFacts, facts_of
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FOR_WORKERS
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.notifications import Subscriber

_logger = logging.getLogger("shelfwise.api")

_POLL_SECONDS = 0.25
_INLINE_BYTES = 100_000
_HEAVY_WORK = 400_000  # multiplications: about half a millisecond
_COMPLETION_DELAY_SECONDS = 1.0  # edits come in bursts, and each would discard the work


@dataclass(frozen=True, eq=False)
class CachedShelf:
    """This is one version of a shelf, ready to decide and to quote prices."""

    parts: parts.Parts
    decider: Decider
    rng: np.random.Generator
    serving_version: bytes
    work: float  # multiplications in a decision, for each eligible item
    lookup: PriceLookup
    _fixed_price_deciders: dict[int, Decider] = field(default_factory=dict)  # by the identity of their prices
    _stocked: dict[PriceLookup, "CachedShelf"] = field(default_factory=dict)  # by the source's latest lookup
    _facts: dict[str, ItemFacts] = field(default_factory=dict)

    def facts_of(self, stored_id: str) -> ItemFacts:
        """Describe an item that was sold."""
        if (facts := self._facts.get(stored_id)) is None:
            facts = facts_of(self.lookup.shelf, stored_id)
            if facts.list_price is not None:  # there is no end to the ids that the shelf lacks
                self._facts[stored_id] = facts
        return facts

    def stocked_by(self, source: "CachedShelf") -> "CachedShelf":
        """Return this placement with only the items that its source can offer, and paused if that is."""
        if source.lookup not in self._stocked:
            ours = self.decider.shelf
            theirs = source.lookup.shelf
            is_same = np.array_equal(ours.keys, theirs.keys)
            available = (
                theirs.available
                if is_same
                else take_or(theirs.available, find(ours.keys, theirs.keys), False)
            )
            shelf = ours.with_available(available, ours.settings.paused or theirs.settings.paused)
            decider = Decider(shelf, self.decider.snapshot, lambda *_: self.decider.policy)
            self._stocked.clear()
            self._stocked[source.lookup] = self.with_decider(decider)
        return self._stocked[source.lookup]

    def decider_at(self, prices: Floats | None) -> Decider:
        """Return a decider whose prices are fixed at these, or the ordinary one for None."""
        if prices is None:
            return self.decider
        if id(prices) not in self._fixed_price_deciders:
            # A leader's prices may change many times while this shelf does not.
            if len(self._fixed_price_deciders) > 4 * COHORTS:
                self._fixed_price_deciders.clear()
            displaced = self.lookup.displaced_at(prices)
            self._fixed_price_deciders[id(prices)] = self.decider.with_fixed_prices(prices, displaced)
        return self._fixed_price_deciders[id(prices)]

    @property
    def is_large(self) -> bool:
        return self.is_heavy(len(self.decider.shelf.ids))

    def is_heavy(self, eligible: int) -> bool:
        """Tell whether a decision among this many items should run on a thread."""
        return eligible * self.work > _HEAVY_WORK

    @property
    def arrays_version(self) -> bytes:
        return arrays_version_of(self.parts[ARRAYS].version)

    def with_decider(self, decider: Decider) -> "CachedShelf":
        return replace(self, decider=decider, _fixed_price_deciders={}, _stocked={})

    def with_own_randomness(self) -> "CachedShelf":
        """Return a copy whose use does not change a seeded shelf's sequence of decisions."""
        decider = Decider(self.decider.shelf, self.decider.snapshot, lambda *_: self.decider.policy)
        return replace(self.with_decider(decider), rng=np.random.default_rng())


def _build(reading: parts.Reading, old: CachedShelf | None) -> CachedShelf:
    found = reading.parts()
    version = parts.serving_version(found)
    posted = parts.posted_lists_in(found)
    lookup = (
        old.lookup if old and old.serving_version == version else PriceLookup(parts.shelf_in(found), posted)
    )
    shelf = lookup.shelf
    settings = lookup.shelf.settings
    snapshot = replace(
        parts.snapshot_in(found), closed_below=posted.later.closed_below if posted.later else 0
    )
    if old is not None and old.parts[parts.SHELF].version == found[parts.SHELF].version:
        rng = old.rng
    else:
        rng = np.random.default_rng(
            None if settings.seed is None else [settings.seed, reading.meta.number("issued")]
        )
    passes = settings.mode_spec.relative_cost
    links = len(snapshot.fit.factor.weights) + len(shelf.encoder.column_labels)
    work = passes * (len(shelf.encoder.features) + 15 + links / max(len(shelf.ids), 1))
    work = math.inf if settings.search == "exhaustive" else work
    # After a change of items, SupCB's levels take several times as long to prepare as the rest of a shelf.
    is_provisional = bool(
        old
        and old.is_large
        and snapshot.levels
        and settings.mode_spec.uses_bins
        and settings.search != "exhaustive"
        and old.serving_version != version
        and (old.decider.is_provisional or shelf.model_token is not old.lookup.shelf.model_token)
    )
    decider = Decider(shelf, snapshot, LastLevel if is_provisional else policy_for)
    _ = shelf.row_of  # built here, so that the first request to name an item does not wait for it
    return CachedShelf(found, decider, rng, version, work, lookup)


class ShelfCache:
    """The cache loads shelves on demand, and reloads them when they change."""

    def __init__(self, redis: RedisClient, on_answer: Callable[[str, int], None]) -> None:
        self.compiled = asyncio.Event()
        self.loaded: dict[str, CachedShelf] = {}
        self._redis = redis
        self._on_answer = on_answer
        self._versions: dict[str, bytes] = {}
        self._refreshes: dict[str, asyncio.Task[CachedShelf]] = {}
        self._completions: dict[str, asyncio.Task[None]] = {}

    async def refresh(self, shelf: str) -> CachedShelf:
        """Read the shelf. Concurrent callers share one read, which may have begun before they asked."""
        return await asyncio.shield(self._refreshing(shelf))

    async def current(self, shelf: str) -> CachedShelf:
        """Return the shelf as of a moment after this call."""
        if shelf in self._refreshes:
            with suppress(ShelfwiseError):
                await self.refresh(shelf)
        return await self.refresh(shelf)

    async def preload(self, shelf: str) -> None:
        """Load a changed shelf before anyone asks for it, unless that would wait for the kernels."""
        if self.compiled.is_set():
            await self.current(shelf)

    async def get(self, shelf: str, is_fresh: bool) -> CachedShelf:
        """Return the worker's copy of the shelf, or with `is_fresh` the shelf as of now."""
        return await self.current(shelf) if is_fresh else self.loaded.get(shelf) or await self.refresh(shelf)

    def saw_version(self, shelf: str, version: bytes) -> None:
        """Start a reload if a reply from Redis shows another version."""
        if version != self._versions.get(shelf):
            self._refreshing(shelf)

    async def at_least(self, shelf: str, version: bytes) -> CachedShelf:
        """Return the shelf as it was at this version, or later."""
        return self.loaded[shelf] if version == self._versions.get(shelf) else await self.current(shelf)

    async def keep_fresh(self) -> None:
        """Reload changed shelves until cancelled.

        Idle ones are loaded too, so that there is a model if Redis goes away.
        """
        subscriber = Subscriber(self._redis, FOR_WORKERS)
        due = set[str]()
        reachable = True
        while True:
            try:
                due |= await subscriber.due()
                due = {shelf for shelf in due if not await self._try_refresh(shelf)}
                if not reachable:
                    _logger.info("Redis answers again")
                reachable = True
            except Exception as error:
                if reachable:
                    details = {"cause": str(error)}
                    expected = isinstance(error, Unavailable)
                    _logger.error("shelves cannot be refreshed", extra=details, exc_info=not expected)
                reachable = False
            await asyncio.sleep(_POLL_SECONDS)

    async def _try_refresh(self, shelf: str) -> bool:
        try:
            await self.current(shelf)
        except Unavailable:  # one Cluster node may be away while the others answer
            return False
        except (NotFound, NewerFormat):
            pass
        except Exception:
            _logger.exception("a shelf cannot be loaded", extra={"shelf": shelf})
        return True

    def _refreshing(self, shelf: str) -> asyncio.Task[CachedShelf]:
        if shelf not in self._refreshes:
            task = self._refreshes[shelf] = asyncio.create_task(self._load(shelf))
            task.add_done_callback(lambda done: done.cancelled() or done.exception())  # it may have no waiter
        return self._refreshes[shelf]

    async def _load(self, shelf: str) -> CachedShelf:
        old = self.loaded.get(shelf)
        try:
            # A large shelf's parts can take longer to arrive than any decision may.
            timeout = LONG_TIMEOUT / 6 if old is None or old.is_large else None
            reading = await parts.read(self._redis, shelf, parts.SERVING, old.parts if old else None, timeout)
            self._on_answer(shelf, reading.meta.now_ms)
            if old is None or not reading.is_unchanged:
                size = sum(len(each[-1]) for each in reading.fetched)
                is_slow = size > _INLINE_BYTES or (old and old.is_large) or not self.compiled.is_set()
                self.loaded[shelf] = (
                    await asyncio.to_thread(_build, reading, old) if is_slow else _build(reading, old)
                )
            if self.loaded[shelf].decider.is_provisional and shelf not in self._completions:
                self._completions[shelf] = asyncio.create_task(self._complete(shelf))
            self._versions[shelf] = reading.meta.fields["stamp"].encode()
            return self.loaded[shelf]
        except (NotFound, NewerFormat):
            self.loaded.pop(shelf, None)
            self._versions.pop(shelf, None)
            raise
        finally:
            del self._refreshes[shelf]

    async def _complete(self, shelf: str) -> None:
        """Replace a provisional policy with the whole one, while customers are served."""
        try:
            while True:
                await asyncio.sleep(_COMPLETION_DELAY_SECONDS)
                cached = self.loaded.get(shelf)
                if cached is None or not cached.decider.is_provisional:
                    return
                decider = await asyncio.to_thread(Decider, cached.decider.shelf, cached.decider.snapshot)
                if self.loaded.get(shelf) is cached:
                    self.loaded[shelf] = cached.with_decider(decider)
        finally:
            del self._completions[shelf]
