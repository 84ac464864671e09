"""Looking up one shelf's prices for any moment and any customer, without I/O."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, find, take_or
from shelfwise.holdout.uplift import BUCKETS, HELD_OUT, NO_EXPERIMENT, TREATED, assign
from shelfwise.pricing.lists import (
    PostedLists,
    PriceList,
    PricingInputs,
    cohort_of,
    displaced_under,
    prices_under,
)
from shelfwise.pricing.schedule import Schedule

_KEPT_OVERLAYS = 64


class Quote(NamedTuple):
    """A quote is the prices that hold for one customer now, with the customer's arm of the holdout."""

    prices: Floats | None = None  # by row. None, or NaN for one item, where each decision sets its own
    valid_from: float = -math.inf
    valid_until: float = math.inf
    arm: int = NO_EXPERIMENT
    bucket: int = 0


class PriceLookup:
    """This looks up quotes.

    Equal prices are always the same array object, so callers can cache by identity.
    """

    def __init__(self, shelf: Shelf, posted: PostedLists) -> None:
        self.shelf = shelf
        self.posted = posted
        self._inputs = PricingInputs.of(shelf)
        self._schedule = Schedule.of(shelf.settings)
        self._period = (0, 0)
        lists = set(posted) if shelf.settings.has_price_lists else ()
        self._prices_by_list = {each: list(prices_under(each, self._inputs)) for each in lists}
        self._displaced = {
            id(prices[0]): displaced_under(each, self._inputs)
            for each, prices in self._prices_by_list.items()
        }
        self._overlays: dict[tuple[int, int], tuple[Floats, object]] = {}

    def quote(self, now_ms: float, customer_id: str | None) -> Quote:
        """Return the shelf's own prices for this customer."""
        if not self._prices_by_list:
            return Quote()
        current = self.posted.at(now_ms)
        coming = self.posted.pending(now_ms)
        began, ends = self._period
        if not began <= now_ms < ends:
            began, ends = self._period = self._schedule.span_of(now_ms)
        until = coming.starts_ms if coming else ends
        if (edited := self.shelf.next_price_edit(now_ms)) < until:
            until = math.ceil(edited)
        arm, bucket = self._arm(current, customer_id)
        prices = self._prices_by_list[current][cohort_of(self._inputs, customer_id)]
        return Quote(
            self._inputs.list_prices if arm == HELD_OUT else prices,
            max(began, current.starts_ms if current else 0),
            until,
            arm,
            bucket,
        )

    def displaced_at(self, prices: Floats) -> Floats | None:
        """Return what a sale in the listing takes from the rest of the shop, under a quote's prices."""
        return self._displaced.get(id(prices))

    def following(self, own: Quote, leader: Shelf, theirs: Quote) -> Quote:
        """Return the quote with another shelf's prices for the items that the two shelves share."""
        if theirs.prices is None:
            return own
        key = id(own.prices), id(theirs.prices)
        if key not in self._overlays:
            if len(self._overlays) >= _KEPT_OVERLAYS:
                self._overlays.clear()
            shared = take_or(theirs.prices, find(self.shelf.keys, leader.keys), math.nan)
            prices = shared if own.prices is None else np.where(np.isnan(shared), own.prices, shared)
            self._overlays[key] = prices, theirs.prices  # kept, so that no other array takes its id
        span = max(own.valid_from, theirs.valid_from), min(own.valid_until, theirs.valid_until)
        return Quote(self._overlays[key][0], *span, own.arm, own.bucket)

    def _arm(self, current: PriceList | None, customer_id: str | None) -> tuple[int, int]:
        """Return the arm and bucket.

        Under posted prices, periods are randomised. Under `per_customer`, customers are.
        """
        shelf = self.shelf
        settings = self.shelf.settings
        if not settings.holdout or settings.paused:
            return NO_EXPERIMENT, 0
        if settings.pricing == "posted":
            if not current or current.experiment != shelf.experiment:
                return NO_EXPERIMENT, 0
            return current.arm, current.number // settings.hold_periods % BUCKETS
        if not customer_id:  # /prices could not tell which side they were on
            return NO_EXPERIMENT, 0
        place, bucket = assign(shelf.salt, customer_id)
        return HELD_OUT if place < settings.holdout else TREATED, bucket
