"""A worker's copy of every shelf and its latest snapshot."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.errors import NewerFormat, NotFound, ShelfwiseError, Unavailable
from shelfwise.policies.decider import Decider
from shelfwise.pricing.lists import PANELS
from shelfwise.pricing.tariff import Tariff
from shelfwise.store import parts
from shelfwise.store.definition import ARRAYS, loose
from shelfwise.store.keys import FOR_WORKERS
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.news import Watch

_logger = logging.getLogger("shelfwise.api")

_POLL_SECONDS = 0.25
_INLINE_BYTES = 100_000
_HEAVY_WORK = 400_000  # multiplications: about half a millisecond


@dataclass(frozen=True, eq=False)
class Live:
    parts: parts.Parts
    decider: Decider
    rng: np.random.Generator
    serving_stamp: bytes
    work: float  # multiplications in a decision, for each eligible item
    tariff: Tariff
    _held: dict[int, Decider] = field(default_factory=dict)  # by the identity of their prices

    def decider_at(self, prices: Floats | None) -> Decider:
        if prices is None:
            return self.decider
        if id(prices) not in self._held:
            if len(self._held) > 4 * PANELS:  # a leader's prices may change while this shelf stands still
                self._held.clear()
            self._held[id(prices)] = self.decider.held_to(prices)
        return self._held[id(prices)]

    @property
    def is_large(self) -> bool:
        return self.is_heavy(len(self.decider.shelf.ids))

    def is_heavy(self, eligible: int) -> bool:
        return eligible * self.work > _HEAVY_WORK

    @property
    def loose_stamp(self) -> bytes:
        return loose(self.parts[ARRAYS].stamp)

    def with_own_randomness(self) -> "Live":
        """A copy whose use leaves a seeded shelf's run of decisions as it would have been."""
        decider = Decider(self.decider.shelf, self.decider.snapshot)
        return replace(self, decider=decider, rng=np.random.default_rng(), _held={})


def _build(reading: parts.Reading, old: Live | None) -> Live:
    found = reading.parts()
    stamp, board = parts.serving_stamp(found), parts.board_in(found)
    tariff = old.tariff if old and old.serving_stamp == stamp else Tariff(parts.shelf_in(found), board)
    shelf, settings = tariff.shelf, tariff.shelf.settings
    snapshot = replace(parts.snapshot_in(found), closed_below=board.later.closed_below if board.later else 0)
    if old is not None and old.parts[parts.SHELF].stamp == found[parts.SHELF].stamp:
        rng = old.rng
    else:
        rng = np.random.default_rng(
            None if settings.seed is None else [settings.seed, reading.meta.number("issued")]
        )
    passes = 1 if settings.mode in ("supcb", "thompson") else 30
    links = len(snapshot.fit.factor.weights) + len(shelf.encoder.column_labels)
    work = passes * (len(shelf.encoder.features) + 15 + links / max(len(shelf.ids), 1))
    work = math.inf if settings.search == "exhaustive" else work
    return Live(found, Decider(shelf, snapshot), rng, stamp, work, tariff)


class LiveShelves:
    def __init__(self, link: Link, on_answer: Callable[[str, int], None]) -> None:
        self.compiled = asyncio.Event()
        self.loaded: dict[str, Live] = {}
        self._link, self._on_answer = link, on_answer
        self._stamps: dict[str, bytes] = {}
        self._refreshes: dict[str, asyncio.Task[Live]] = {}

    async def refresh(self, shelf: str) -> Live:
        """Concurrent callers share one read, which may have begun before they asked."""
        return await asyncio.shield(self._refreshing(shelf))

    async def current(self, shelf: str) -> Live:
        """The shelf as of a moment after this call."""
        if shelf in self._refreshes:
            with suppress(ShelfwiseError):
                await self.refresh(shelf)
        return await self.refresh(shelf)

    def saw_stamp(self, shelf: str, stamp: bytes) -> None:
        if stamp != self._stamps.get(shelf):
            self._refreshing(shelf)

    async def at_least(self, shelf: str, stamp: bytes) -> Live:
        """The shelf as it was when it had this stamp, or later."""
        return self.loaded[shelf] if stamp == self._stamps.get(shelf) else await self.current(shelf)

    async def keep_fresh(self) -> None:
        """Loads idle shelves too, so that there is a model to answer from if Redis goes away."""
        watch, due, reachable = Watch(self._link, FOR_WORKERS), set[str](), True
        while True:
            try:
                due |= await watch.due()
                due = {shelf for shelf in due if not await self._looked_at(shelf)}
                if not reachable:
                    _logger.info("Redis answers again")
                reachable = True
            except Exception as error:
                if reachable:
                    details, expected = {"cause": str(error)}, isinstance(error, Unavailable)
                    _logger.error("shelves cannot be refreshed", extra=details, exc_info=not expected)
                reachable = False
            await asyncio.sleep(_POLL_SECONDS)

    async def _looked_at(self, shelf: str) -> bool:
        try:
            await self.current(shelf)
        except Unavailable:  # one Cluster node may be away while the others answer
            return False
        except (NotFound, NewerFormat):
            pass
        except Exception:
            _logger.exception("a shelf cannot be loaded", extra={"shelf": shelf})
        return True

    def _refreshing(self, shelf: str) -> asyncio.Task[Live]:
        if shelf not in self._refreshes:
            task = self._refreshes[shelf] = asyncio.create_task(self._load(shelf))
            task.add_done_callback(lambda done: done.cancelled() or done.exception())  # it may have no waiter
        return self._refreshes[shelf]

    async def _load(self, shelf: str) -> Live:
        old = self.loaded.get(shelf)
        try:
            # A large shelf's parts can take longer to arrive than any decision may.
            timeout = PATIENT_SECONDS / 6 if old is None or old.is_large else None
            reading = await parts.read(self._link, shelf, parts.SERVING, old.parts if old else None, timeout)
            self._on_answer(shelf, reading.meta.now_ms)
            if old is None or not reading.is_unchanged:
                size = sum(len(each[-1]) for each in reading.fetched)
                is_slow = size > _INLINE_BYTES or (old and old.is_large) or not self.compiled.is_set()
                self.loaded[shelf] = (
                    await asyncio.to_thread(_build, reading, old) if is_slow else _build(reading, old)
                )
            self._stamps[shelf] = reading.meta.fields["stamp"].encode()
            return self.loaded[shelf]
        except (NotFound, NewerFormat):
            self.loaded.pop(shelf, None)
            self._stamps.pop(shelf, None)
            raise
        finally:
            del self._refreshes[shelf]
