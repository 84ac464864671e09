"""The pessimistic offer for a history, beside the plug-in offer and today's prices."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import Floats
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.demand import Offer
from shelfwise.choice.model import expected_demand
from shelfwise.errors import Invalid
from shelfwise.model.posterior import Posterior
from shelfwise.offline.dataset import Dataset
from shelfwise.policies.decider import Decider
from shelfwise.policies.pessimistic import Pessimistic
from shelfwise.policies.snapshot import Snapshot

_THIN_ROWS = 30
_NEAR = 0.05


@dataclass(frozen=True)
class Proposal:
    """This is an offer, with its expected value and lower bound for each visit."""

    offers: list[dict[str, Any]]
    expected: float
    lower_bound: float


@dataclass(frozen=True)
class Gap:
    """This is a price near which the history has few rows."""

    item_id: str
    price: float
    times_shown: int
    times_near_price: int
    logged_prices: tuple[float, float] | None


class Recommendation:
    """This computes the pessimistic offer, the offer at the estimate, and the best offer at list prices."""

    def __init__(self, dataset: Dataset, posterior: Posterior, adaptive: bool = False) -> None:
        self._dataset = dataset
        shelf = dataset.shelf
        snapshot = Snapshot(posterior)
        if not len(shelf.in_stock):
            raise Invalid("no item of the catalogue is available")
        self._policy = Pessimistic(shelf, snapshot, adaptive)
        customer = Decider(shelf, snapshot).anonymous
        items = self._items = shelf.items(*customer)
        self._variances = utility_variances(items, self._policy.model)
        demand = expected_demand(items, self._policy.model)
        list_prices = customer.table[LIST_PRICE]
        self.offers = {
            "pessimistic": self._policy.choose(items, 0).offer,
            "plug_in": best_offer(items, demand)[0],
            "today": best_offer(items._replace(low=list_prices, high=list_prices), demand)[0],
        }

    def proposal(self, name: str) -> Proposal:
        offer = self.offers[name]
        listed = [
            {"item_id": self.item_id(row), "price": round(float(price), 6)}
            for row, price in zip(*offer, strict=True)
        ]
        lower, expected, _ = self.band(offer)
        return Proposal(listed, expected, lower)

    def item_id(self, row: int) -> str:
        return self._dataset.shelf.ids[row]

    def band(self, offer: Offer) -> list[float]:
        """Return an offer's lower bound, estimate and upper bound."""
        return [self._policy.bound(self._items, offer, self._variances, side) for side in (-1, 0, 1)]

    def price_curve(self, slot: int) -> tuple[Floats, Floats]:
        """Return a range of prices for one slot of the pessimistic offer, and the offer's band at each."""
        rows, chosen = self.offers["pessimistic"]
        low, high = self._items.low[rows[slot]], self._items.high[rows[slot]]
        prices = np.linspace(low, high, 60) if low < high else np.linspace(0.8 * low, 1.2 * low, 60)
        moved = (Offer(rows, np.where(np.arange(len(rows)) == slot, price, chosen)) for price in prices)
        return prices, np.array([self.band(offer) for offer in moved]).T

    def logged_prices(self, item_id: str) -> Floats:
        return self._logged.get(item_id, np.empty(0))

    @cached_property
    def _logged(self) -> dict[str, Floats]:
        history = self._dataset.history
        by_item = history.prices[np.argsort(history.items, kind="stable")]
        return dict(
            zip(history.item_ids, np.split(by_item, np.cumsum(np.bincount(history.items))[:-1]), strict=True)
        )

    def thin_coverage(self) -> list[Gap]:
        """List the proposed prices near which the history has few rows, then other seldom shown items."""
        shelf = self._dataset.shelf
        points = {
            (each["item_id"], each["price"]): None
            for name in self.offers
            for each in self.proposal(name).offers
        }
        proposed = {item_id for item_id, _ in points}
        for row in shelf.in_stock.tolist():
            if shelf.ids[row] not in proposed and len(self.logged_prices(shelf.ids[row])) < _THIN_ROWS:
                points[shelf.ids[row], float(shelf.table[LIST_PRICE, row])] = None
        gaps = []
        for item_id, price in points:
            logged = self.logged_prices(item_id)
            if (near := int((np.abs(logged - price) <= _NEAR * price).sum())) < _THIN_ROWS:
                span = (float(logged.min()), float(logged.max())) if len(logged) else None
                gaps.append(Gap(item_id, price, len(logged), near, span))
        return gaps

    def as_json(self) -> dict[str, Any]:
        settings = self._dataset.shelf.settings
        return {
            "objective": settings.objective,
            "confidence": settings.confidence,
            "radius": self._policy.radius,
            **{name: asdict(self.proposal(name)) for name in self.offers},
            "thin_coverage": [asdict(gap) for gap in self.thin_coverage()],
        }
