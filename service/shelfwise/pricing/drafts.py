"""Drafts: posted lists with their reasons, which a merchant can read and approve before they start."""

import secrets
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.generation import PlanningInputs, explained_list, forecast_listing
from shelfwise.pricing.groups import ties_of
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.lists import PostedLists, PriceList, PricingInputs, prices_under
from shelfwise.pricing.reasons import Reasons, ShopStatus
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.shop.category_holdout import with_holdout_result
from shelfwise.pricing.shop.demand import within_limit
from shelfwise.pricing.shop.periods import SalesChanges, SalesHistory, ShopState, updated
from shelfwise.pricing.shop.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Draft:
    """A draft is a list as it was drawn, with what the merchant has done about it."""

    price_list: PriceList
    reasons: Reasons | None  # None under `per_customer`
    inputs_digest: str
    is_approved: bool = False
    held: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # the keys of the items held back

    @property
    def shop_status(self) -> ShopStatus | None:
        """Return what was known of the whole shop, or None if the prices are not for it."""
        return self.reasons.shop if self.reasons else None


class DraftInputs(NamedTuple):
    """This is all that is read of a shelf to draw its next list."""

    shelf: Shelf
    snapshot: Snapshot
    posted: PostedLists
    now_ms: int
    decisions: int
    sales: tuple[SalesHistory, SalesChanges] | None = None  # under `price_scope: shop`
    tuning: Tuning = Tuning()
    last_status: ShopStatus = ShopStatus()

    @property
    def current(self) -> PriceList | None:
        return self.posted.at(self.now_ms)

    @property
    def pending(self) -> PriceList | None:
        return self.posted.pending(self.now_ms)

    @property
    def prices(self) -> Floats:
        return np.asarray(prices_under(self.current, PricingInputs.of(self.shelf))[0])

    def history(self) -> SalesHistory | None:
        """Return the shop's history as of now."""
        if self.sales is None:
            return None
        history, changes = self.sales
        drawn = self.current.round if self.current and not self.shelf.settings.paused else None
        state = ShopState(self.shelf, self.now_ms, self.prices, drawn)
        return within_limit(self.shelf, updated(history, state, changes), self.tuning)

    def listing(self) -> ListingDemand | None:
        """Return the listing's demand under posted prices."""
        if self.shelf.settings.pricing != "posted" or not self.shelf.ids:
            return None
        return forecast_listing(self.shelf, self.snapshot, self.prices, self._visits_a_period())

    def _visits_a_period(self) -> float:
        """Count the visits since the older list was drawn, so that no quiet hour stands for a whole day."""
        since = next((each for each in self.posted if each and each.drawn_ms), None)
        if since is None:
            return self.decisions
        periods = (self.now_ms - since.drawn_ms) / Schedule.of(self.shelf.settings).period
        return max(self.decisions - since.decisions, 0) / max(periods, 1)


def draw(draft_inputs: DraftInputs, starts_ms: int) -> tuple[Draft, SalesHistory | None]:
    """Draw the list that would follow the present one at this time. Also return the history that it used."""
    shelf = draft_inputs.shelf
    current = draft_inputs.current
    seed = shelf.settings.seed
    rng = np.random.default_rng(None if seed is None else [seed, current.number if current else 0])
    history = draft_inputs.history()
    elapsed = round((starts_ms - current.starts_ms) / Schedule.of(shelf.settings).period) if current else 1
    planning_inputs = PlanningInputs(draft_inputs.listing(), history, starts_ms, elapsed, draft_inputs.tuning)
    price_list, reasons = explained_list(shelf, draft_inputs.snapshot, current, rng, planning_inputs)
    price_list = replace(
        price_list,
        list_id=secrets.token_hex(8),
        starts_ms=starts_ms,
        drawn_ms=draft_inputs.now_ms,
        decisions=draft_inputs.decisions,
    )
    if reasons and reasons.shop:
        reasons = replace(
            reasons,
            shop=with_holdout_result(reasons.shop, draft_inputs.last_status, shelf, draft_inputs.now_ms),
        )
    return Draft(price_list, reasons, digest_of(shelf)), history


def digest_of(shelf: Shelf) -> str:
    """Return a digest of all that the merchant has said about prices and past sales. Stock is left out."""
    settings, salt, *arrays = PricingInputs.of(shelf)
    digest = blake2b(f"{salt} {settings.model_dump_json()}".encode(), digest_size=8)
    for array in (*arrays, shelf.categories, shelf.units_sold):
        digest.update(array.tobytes())
    return digest.hexdigest()


def with_held_items(draft: Draft, draft_inputs: DraftInputs, is_held: Flags) -> tuple[Draft, PriceList]:
    """Approve a draft, and return it with the list to post. A held item keeps its present price.

    Under `price_by_group`, so do the other variants of its product.
    """
    shelf = draft_inputs.shelf
    ties = ties_of(shelf)
    is_held = np.isin(ties, ties[is_held])
    approved = replace(draft, is_approved=True, held=shelf.keys[is_held])
    if not is_held.any():
        return approved, draft.price_list
    drawn = draft.price_list
    inputs = PricingInputs.of(shelf)
    present: Floats = prices_under(draft_inputs.current, inputs)
    price_list = drawn.with_prices(inputs, np.where(is_held, present, prices_under(drawn, inputs)))
    # The period can no longer stand for list prices.
    return approved, replace(price_list, arm=NO_EXPERIMENT) if drawn.arm == HELD_OUT else price_list
