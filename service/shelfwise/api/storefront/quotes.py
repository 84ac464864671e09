"""The prices that hold for a customer now, from a shelf's own lists and those of any that it follows."""

import math
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from shelfwise.api.storefront.customers import MAX_UNKNOWN_REPORTED, rows_of
from shelfwise.api.storefront.live import Live, LiveShelves
from shelfwise.api.storefront.schemas import PricesResponse
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Conflict, NotFound, Unavailable, first_few
from shelfwise.pricing.tariff import Quote
from shelfwise.store.ledger import Ledger

Chain = list[tuple[str, Live]]  # a shelf, then the one that it follows, and so on


class Quotes:
    def __init__(self, shelves: LiveShelves, ledger: Ledger) -> None:
        self._shelves, self._ledger = shelves, ledger

    async def fresh(self, name: str) -> tuple[Live, bool]:
        """The shelf with every edit made before this call; or, with False, as Redis last had it."""
        if name not in self._shelves.loaded:
            return await self._shelves.refresh(name), True
        try:
            stamp, live = await self._ledger.serving_stamp(name), self._shelves.loaded.get(name)
            return live if live and live.serving_stamp == stamp else await self._shelves.current(name), True
        except Unavailable:
            if name not in self._shelves.loaded:
                raise
            return self._shelves.loaded[name], False

    async def chain(self, name: str, live: Live, may_ask: bool = True) -> Chain:
        """It ends at a shelf that has been deleted, or that would close a circle."""
        chain = [(name, live)]
        while (leader := live.tariff.shelf.settings.prices_from) and leader not in dict(chain):
            try:
                known = None if may_ask else self._shelves.loaded.get(leader)
                live = known or (await self.fresh(leader))[0]
            except NotFound:
                break
            chain.append((leader, live))
        return chain

    def quote(self, chain: Chain, customer_id: str | None = None) -> Quote:
        (name, live), *leaders = chain
        own = live.tariff.quote(self._ledger.now_ms(name), customer_id)
        if not leaders:
            return own
        return live.tariff.following(own, leaders[0][1].tariff.shelf, self.quote(leaders, customer_id))

    async def anonymous(self, name: str) -> tuple[Live, Quote]:
        live = await self._shelves.current(name)
        return live, self.quote(await self.chain(name, live))


def no_list(subject: str = "this shelf") -> Conflict:
    return Conflict(
        f"{subject}: pricing is 'per_decision', so there is no price but that of each decision; "
        "set pricing to 'posted' or 'per_customer'"
    )


def price_answer(shelf: Shelf, quote: Quote, item_ids: list[str] | None, is_degraded: bool) -> PricesResponse:
    if quote.prices is None:
        raise no_list()
    unknown: list[str] = []
    rows = np.flatnonzero(~np.isnan(quote.prices)) if item_ids is None else rows_of(shelf, item_ids, unknown)
    ids = item_ids if item_ids is not None and not unknown else [shelf.ids[row] for row in rows.tolist()]
    listed = list(zip(ids, quote.prices.take(rows).tolist(), strict=True))
    if not shelf.settings.has_price_lists and (own := [name for name, price in listed if math.isnan(price)]):
        raise no_list(first_few("item", own))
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
    moment = datetime.fromtimestamp(ms / 1000, UTC)
    return moment.isoformat(timespec="milliseconds" if ms % 1000 else "seconds").replace("+00:00", "Z")
