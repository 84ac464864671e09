"""Advice for a merchant, beyond the faults that `/stats` warns of."""

from collections.abc import Iterator

import numpy as np

from shelfwise.api.admin.reports.figures import ShelfFigures
from shelfwise.catalog.outcomes import PRICE
from shelfwise.catalog.price_rules import needs_costs
from shelfwise.errors import first_few

_ENOUGH_PURCHASES = 100  # before this many, a best price reflects the prior more than the shop
_LONG_SILENCE = 300  # visits


def advice(figures: ShelfFigures, learners: int, has_next_list: bool) -> Iterator[str]:
    """Yield a sentence for each thing that the merchant should look into."""
    shelf = figures.decider.shelf
    meta = figures.meta
    purchases = meta.total("purchases")
    closed = meta.decisions - meta.pending
    if not learners:
        yield "No learner is running, so nothing is being learned and posted prices stay as they are."
    if closed >= _LONG_SILENCE and not purchases:
        yield f"None of {closed:,} visits was reported as a purchase. Check that the shop sends orders."
    lacks_costs = needs_costs(shelf.settings) and not shelf.has_cost.any()  # /stats warns of that
    if shelf.ids and shelf.has_no_price_range and not lacks_costs:
        yield "No item has a price range, so prices never move. Choose one under Settings."
    if shelf.ids and not len(shelf.in_stock):
        yield "Every item is sold out or unavailable, so nothing is being offered."
    awaits_approval = figures.settings.needs_approval and not figures.settings.only_proposes
    if awaits_approval and not has_next_list and (shelf.low < shelf.high).any():
        yield "The next price list waits for your approval, under Prices."
    if purchases >= _ENOUGH_PURCHASES and not figures.settings.prices_for_shop:
        yield from _stuck_prices(figures)


def _stuck_prices(figures: ShelfFigures) -> Iterator[str]:
    shelf = figures.decider.shelf
    greedy = figures.decider.fallback
    best = greedy.decide(greedy.anonymous, np.random.default_rng())
    can_move = shelf.low[best.rows] < shelf.high[best.rows]
    for end, bounds in (("top", shelf.high), ("bottom", shelf.low)):
        if stuck := best.rows[can_move & (best.table[PRICE] == bounds[best.rows])].tolist():
            named = first_few("Item", [shelf.title_of(row) or shelf.ids[row] for row in stuck])
            yield f"{named}: the best price is stuck at the {end} of its range. A wider one may earn more."
