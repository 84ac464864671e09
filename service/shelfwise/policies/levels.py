"""SupCB's levels in the kernels' form, and the tests that a level's own bin applies to an offer."""

import math
from typing import NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.compilation import kernel
from shelfwise.choice.confidence_widths import itemwise_width, tight_width
from shelfwise.choice.demand import Items, Offer, forecast
from shelfwise.choice.model import Model
from shelfwise.model.posterior import model_of
from shelfwise.policies.elimination import Scores
from shelfwise.policies.exploration import Sampler, sampler_for
from shelfwise.policies.snapshot import Level
from shelfwise.policies.variances import UtilityVariances, variances_of


class LevelModel(NamedTuple):
    """This is one level, as `supcb` reads it."""

    bin: int
    lower_fit: Sampler  # draws from the fit to all lower bins
    variances: UtilityVariances  # under the same fit
    is_full: bool  # the bin has met its quota; until then, the fields below are unused
    bin_fit: Model
    is_itemwise: bool
    threshold: float  # an offer with a larger relative width is explored in this bin


def level_model_for(shelf: Shelf, level: Level, observations: int) -> LevelModel:
    """Prepare a level. A full bin takes only offers that are unlike those it has seen.

    An ordinary offer's relative width is below the threshold √(d / information). Here d counts the
    coefficients that an offer touches. The information is the bin's on the intercept, which is about its
    expected number of purchases.
    """
    touched = len(shelf.encoder.terms) + 2 * shelf.settings.max_items
    return LevelModel(
        level.bin,
        sampler_for(shelf, level.lower_fit, observations),
        variances_of(shelf, level.lower_fit),
        level.bin_fit is not None,
        model_of(shelf, level.bin_fit or level.lower_fit),
        shelf.settings.width == "itemwise",
        math.sqrt(touched / max(level.information, 1e-9)),
    )


@kernel
def relative_width(items: Items, offer: Offer, level: LevelModel) -> float:
    """Return the offer's confidence width under the bin's Hessian, relative to its value.

    No outcome of the bin is read.
    """
    lower_fit = level.lower_fit.model
    expected = forecast(items, offer, lower_fit.indices, lower_fit.mean)
    if level.is_itemwise:
        return itemwise_width(items, offer, expected, level.bin_fit)
    return tight_width(items, offer, expected, level.bin_fit) / max(expected.absolute_value, 1e-300)


@kernel
def confirms(items: Items, scores: Scores, level: LevelModel) -> bool:
    """Tell whether the bin's own fit agrees with the greedy offer's value.

    It will not if demand has changed.
    """
    in_bin = forecast(items, scores.greedy_offer, level.bin_fit.indices, level.bin_fit.mean)
    return abs(in_bin.value - scores.value) <= scores.z * tight_width(
        items, scores.greedy_offer, in_bin, level.bin_fit
    )
