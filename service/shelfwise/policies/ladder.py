"""SupCB's levels, ready to be climbed, and what a bin's own data say of an offer."""

import math
from typing import NamedTuple

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, forecast
from shelfwise.choice.model import Model
from shelfwise.choice.widths import itemwise_width, tight_width
from shelfwise.policies.doubts import Doubts, doubts_of
from shelfwise.policies.draws import Explorer, explorer_for
from shelfwise.policies.sieve import Scores
from shelfwise.policies.snapshot import Level


class Rung(NamedTuple):
    bin: int
    guide: Explorer  # of the fit to all lower bins
    doubts: Doubts  # of the same fit
    is_full: bool  # the bin has met its quota; until then, the rest means nothing
    own: Model
    is_itemwise: bool
    threshold: float  # the widest uncertainty that the bin lets pass


def rung_for(shelf: Shelf, level: Level, observations: int) -> Rung:
    """A full bin takes only offers unlike those it has seen.

    An ordinary offer's relative width is below √(d / information), where d counts the coefficients that it
    touches, and the information is the bin's on the constant: about its expected purchases.
    """
    touched = len(shelf.encoder.terms) + 2 * shelf.settings.max_items
    return Rung(
        level.bin,
        explorer_for(shelf, level.guide, observations),
        doubts_of(shelf, level.guide),
        level.own is not None,
        model_of(shelf, level.own or level.guide),
        shelf.settings.width == "itemwise",
        math.sqrt(touched / max(level.information, 1e-9)),
    )


@kernel
def uncertainty(items: Items, offer: Offer, rung: Rung) -> float:
    """How little the bin's offers say of this one, for its size. It reads none of their outcomes."""
    guide = rung.guide.model
    expected = forecast(items, offer, guide.places, guide.mean)
    if rung.is_itemwise:
        return itemwise_width(items, offer, expected, rung.own)
    return tight_width(items, offer, expected, rung.own) / max(expected.turnover, 1e-300)


@kernel
def confirms(items: Items, scores: Scores, rung: Rung) -> bool:
    """Whether the bin's own MLE bears out the favourite's value, which it will not if demand has changed."""
    own = forecast(items, scores.favourite, rung.own.places, rung.own.mean)
    return abs(own.value - scores.value) <= scores.errors * tight_width(
        items, scores.favourite, own, rung.own
    )
