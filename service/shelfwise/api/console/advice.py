"""What a merchandiser should look into, beyond the faults that `/stats` warns of."""

from collections.abc import Iterator

import numpy as np

from shelfwise.api.admin.figures import Figures
from shelfwise.catalog.outcomes import PRICE
from shelfwise.errors import first_few

_ENOUGH_PURCHASES = 100  # before a best price says more of the shop than of the prior
_LONG_SILENCE = 300  # visits


def advice(figures: Figures, learners: int) -> Iterator[str]:
    shelf, meta = figures.decider.shelf, figures.meta
    purchases, closed = meta.total("purchases"), meta.decisions - meta.pending
    if not learners:
        yield "No learner is running, so nothing is being learned and posted prices stay as they are."
    if closed >= _LONG_SILENCE and not purchases:
        yield f"None of {closed:,} visits was reported as a purchase. Check that the shop sends orders."
    if shelf.ids and (shelf.low == shelf.high).all():
        yield "No item has a price range, so prices never move. Choose one under Settings."
    if shelf.ids and not len(shelf.in_stock):
        yield "Every item is sold out or off sale, so nothing is being offered."
    if purchases >= _ENOUGH_PURCHASES:
        yield from _stuck_prices(figures)


def _stuck_prices(figures: Figures) -> Iterator[str]:
    shelf, steady = figures.decider.shelf, figures.decider.fallback
    best = steady.decide(steady.anyone, np.random.default_rng())
    can_move = shelf.low[best.rows] < shelf.high[best.rows]
    for end, bounds in (("top", shelf.high), ("bottom", shelf.low)):
        if stuck := best.rows[can_move & (best.table[PRICE] == bounds[best.rows])].tolist():
            named = first_few("Item", [shelf.title_of(row) or shelf.ids[row] for row in stuck])
            yield f"{named}: the best price is stuck at the {end} of its range. A wider one may earn more."
