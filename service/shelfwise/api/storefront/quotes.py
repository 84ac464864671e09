"""A customer's current prices, from a shelf's own lists and those of any shelf that it follows."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from weakref import WeakKeyDictionary, ref

import numpy as np

from shelfwise.api.storefront.customers import MAX_UNKNOWN_REPORTED, rows_of
from shelfwise.api.storefront.schemas import PricesResponse
from shelfwise.api.storefront.shelf_cache import CachedShelf, ShelfCache
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.errors import Conflict, NotFound, Unavailable, first_few
from shelfwise.pricing.history import lowest_under
from shelfwise.pricing.lists import PricingInputs
from shelfwise.pricing.lookup import PriceLookup, Quote
from shelfwise.pricing.sources import PriceRecord, Records, served_prices
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.ledger import Ledger
from shelfwise.store.repositories.price_lists import read_changes, read_sources

Chain = list[tuple[str, CachedShelf]]  # a shelf, then the one that it follows, and so on
PricesByRow = Floats | Mapping[int, float]


class Quotes:
    """This finds quotes across shelves that are linked by `prices_from` or `catalog_from`."""

    def __init__(self, redis: RedisClient, shelves: ShelfCache, ledger: Ledger) -> None:
        self._redis = redis
        # Price records are kept for as long as the lookups of the shelf's chain stay the same.
        self._records = WeakKeyDictionary[PriceLookup, tuple[list[ref[PriceLookup]], Records]]()
        self._shelves = shelves
        self._ledger = ledger

    async def fresh(self, name: str) -> tuple[CachedShelf, bool]:
        """Return the shelf with every edit made before this call, and True.

        Without Redis, return the cached one and False.
        """
        if name not in self._shelves.loaded:
            return await self._shelves.refresh(name), True
        try:
            version = await self._ledger.serving_version(name)
            cached = self._shelves.loaded.get(name)
            return cached if cached and cached.serving_version == version else await self._shelves.current(
                name
            ), True
        except Unavailable:
            if name not in self._shelves.loaded:
                raise
            return self._shelves.loaded[name], False

    async def chain(self, name: str, cached: CachedShelf, may_ask: bool = True) -> Chain:
        """List the shelf and the shelves that it follows.

        The list ends before a shelf that has been deleted, or that is already in it.
        """
        chain = [(name, cached)]
        while (leader := cached.lookup.shelf.settings.leader) and leader not in dict(chain):
            try:
                known = None if may_ask else self._shelves.loaded.get(leader)
                cached = known or (await self.fresh(leader))[0]
            except NotFound:
                break
            chain.append((leader, cached))
        return chain

    def quote(self, chain: Chain, customer_id: str | None = None) -> Quote:
        """Return the customer's prices on the first shelf of the chain."""
        (name, cached), *leaders = chain
        own = cached.lookup.quote(self._ledger.now_ms(name), customer_id)
        if not leaders:
            return own
        return cached.lookup.following(own, leaders[0][1].lookup.shelf, self.quote(leaders, customer_id))

    async def anonymous(self, name: str) -> tuple[CachedShelf, Quote]:
        """Return the current shelf, and its prices for an unknown customer."""
        chain = await self.chain(name, await self._shelves.current(name))
        return with_source(chain), self.quote(chain)

    async def prices_at(
        self, name: str, cached: CachedShelf, rows: list[int], moment: int | None, customer_id: str | None
    ) -> PricesByRow | None:
        """Return the listed prices of these rows at a past moment, or now for None."""
        chain = await self.chain(name, cached)
        quote = self.quote(chain, customer_id)
        if quote.prices is None or moment is None:
            return quote.prices
        # The history has only the lowest of the customers' prices.
        is_personal = any(each.lookup.shelf.settings.pricing == "per_customer" for _, each in chain)
        if is_personal and moment >= quote.valid_from:
            return quote.prices
        lookups = [ref(each.lookup) for _, each in chain]
        known, records = self._records.get(cached.lookup, (None, {}))
        if known != lookups:
            records = await self.records(name, cached)
            self._records[cached.lookup] = lookups, records
        # A time in whole seconds stands for the end of its second, so that an edit just before it applies.
        latest = moment + 999 * (moment % 1000 == 0)
        past = served_prices(name, records, cached.lookup.shelf.keys[rows], latest)
        return dict(zip(rows, past.tolist(), strict=True))

    async def records(self, name: str, cached: CachedShelf) -> Records:
        """Read the price records of the shelf, and of each that it has ever followed, directly or not."""
        records = {name: await self._record(name, cached)}
        tried = {name, None}
        while leaders := {source.leader for each in records.values() for _, source in each.sources} - tried:
            tried |= leaders
            for leader in filter(None, leaders):
                with suppress(NotFound):
                    records[leader] = await self._record(leader, await self._shelves.current(leader))
        return records

    async def _record(self, name: str, cached: CachedShelf) -> PriceRecord:
        inputs = PricingInputs.of(cached.lookup.shelf)
        price_list = cached.lookup.posted.at(self._ledger.now_ms(name) + 1)
        prices = await asyncio.to_thread(lowest_under, price_list, inputs)
        changes = await read_changes(self._redis, name)
        return PriceRecord(inputs.keys, prices, changes, await read_sources(self._redis, name))


def with_source(chain: Chain) -> CachedShelf:
    """Return the chain's first shelf. If it is a placement, it offers only what its source has in stock."""
    cached = chain[0][1]
    return (
        cached.stocked_by(chain[1][1])
        if len(chain) > 1 and cached.lookup.shelf.settings.catalog_from
        else cached
    )


def no_price_list_error(subject: str = "this shelf") -> Conflict:
    """Build the error for a shelf or item that has no listed price."""
    return Conflict(
        f"{subject}: pricing is 'per_decision', so there is no price but that of each decision; "
        "set pricing to 'posted' or 'per_customer'"
    )


def price_answer(shelf: Shelf, quote: Quote, item_ids: list[str] | None, is_degraded: bool) -> PricesResponse:
    """Build the answer of `/prices`."""
    if quote.prices is None:
        raise no_price_list_error()
    unknown: list[str] = []
    rows = np.flatnonzero(~np.isnan(quote.prices)) if item_ids is None else rows_of(shelf, item_ids, unknown)
    ids = item_ids if item_ids is not None and not unknown else [shelf.ids[row] for row in rows.tolist()]
    listed = list(zip(ids, quote.prices.take(rows).tolist(), strict=True))
    if not shelf.settings.has_price_lists and (own := [name for name, price in listed if math.isnan(price)]):
        raise no_price_list_error(first_few("item", own))
    answer: PricesResponse = {
        "valid_from": timestamp(quote.valid_from),
        "valid_until": timestamp(quote.valid_until),
        "currency": shelf.settings.currency,
        "prices": [{"item_id": item_id, "price": price} for item_id, price in listed],
        "degraded": is_degraded,
    }
    if unknown:
        answer["unknown_items"] = list(dict.fromkeys(unknown))[:MAX_UNKNOWN_REPORTED]
    return answer


@lru_cache(maxsize=1024)
def timestamp(ms: float) -> str:
    """Format milliseconds since 1970 as ISO 8601 in UTC, with a fraction only if there is one."""
    moment = datetime.fromtimestamp(ms / 1000, UTC)
    return moment.isoformat(timespec="milliseconds" if ms % 1000 else "seconds").replace("+00:00", "Z")
