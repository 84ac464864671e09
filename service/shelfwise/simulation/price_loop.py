"""A shop's price lists, drawn a day at a time by the service's own code, without a server."""

from collections.abc import Sequence

import numpy as np

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.drafts import Draft, DraftInputs, draw
from shelfwise.pricing.lists import PostedLists, PricingInputs, prices_under
from shelfwise.pricing.reasons import ShopStatus
from shelfwise.pricing.shop.periods import ItemTimes, OrderLines, SalesChanges, SalesHistory
from shelfwise.pricing.shop.tuning import Tuning

FIRST_DAY = 7_000  # since 1970; it begins a block of the category holdout
_NOTHING = ItemTimes(np.empty(0, np.int64), np.empty(0, np.int64))


class PriceLoop:
    """Takes each day's orders, and posts the next day's list. Days are counted from 1970."""

    def __init__(self, shelf: Shelf, tuning: Tuning, first_day: int = 0) -> None:
        self.shelf = shelf
        self.day = first_day
        self.history = SalesHistory(first_day * DAY_MS)
        self.posted = PostedLists()
        self._tuning = tuning
        self._status = ShopStatus()

    @property
    def prices(self) -> Floats:
        return np.asarray(prices_under(self.posted.later, PricingInputs.of(self.shelf))[0])

    def lines(
        self, sold: Indices, paid: Floats, units: Indices | int = 1, is_credited: bool = False
    ) -> OrderLines:
        """Return today's order lines, given each item's number of them and the price of a unit."""
        rows = np.repeat(np.arange(len(sold)), sold)
        ones = np.ones(len(rows), np.int64)
        noon = ones * round((self.day + 0.5) * DAY_MS)
        sizes = np.broadcast_to(units, len(sold))[rows]
        credited = np.full(len(rows), is_credited)
        return OrderLines(noon, self.shelf.keys[rows], ones, credited, sizes, sizes * paid[rows], 0 * ones)

    def close_day(
        self, batches: Sequence[OrderLines], snapshot: Snapshot | None = None, visits: int = 0
    ) -> Draft:
        """Record these orders, and post a list. `visits` counts all of the listing's so far."""
        none = self.lines(np.empty(0, np.int64), np.empty(0))
        lines = OrderLines._make(map(np.concatenate, zip(none, *batches, strict=True)))
        return self.post(SalesChanges(lines, _NOTHING, _NOTHING), snapshot, visits)

    def post(self, changes: SalesChanges, snapshot: Snapshot | None = None, visits: int = 0) -> Draft:
        """Do what `close_day` does, for any changes."""
        self.day += 1
        end = self.day * DAY_MS
        sales = (self.history, changes) if self.shelf.settings.prices_for_shop else None
        inputs = DraftInputs(
            self.shelf,
            snapshot or Snapshot(),
            self.posted,
            end - 1,
            visits,
            sales,
            self._tuning,
            self._status,
        )
        draft, history = draw(inputs, end)
        self.history = history or self.history
        self.posted = PostedLists(self.posted.later, draft.price_list)
        self._status = draft.shop_status or self._status
        return draft
