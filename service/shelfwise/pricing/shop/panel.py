"""Regression of counts on a few variables, with a free effect for each row and each column of a panel.

A row is something that sells, and a column is a time. Their effects absorb how popular the row is, and how
good the time was, so an outage of the order feed or a busy day teaches nothing of prices. Counts have the
variance μ + dispersion · μ², and the dispersion is learned.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices, sums_by

_SWEEPS = 3
_USUAL_DISPERSION = 0.1
_DISPERSION_PSEUDO_COUNT = 50.0  # as a sum of μ²
_OUTLIER_ERRORS = 4.0
_TINY = 1e-12


class Panel(NamedTuple):
    """These are the cells of a panel that were observed."""

    rows: Indices
    columns: Indices
    counts: Floats


class PanelFit(NamedTuple):
    """This is a fit of the effects alone. Each array has an entry for each cell."""

    panel: Panel
    weights: Floats  # the information on log μ
    residuals: Floats  # the score of log μ
    dispersion: float

    def centred(self, values: Floats) -> Floats:
        """Return the part of a variable that the effects cannot explain.

        Its product with `residuals` is the score of the variable's coefficient, and its weighted square is
        the information (the Frisch–Waugh theorem).
        """
        sides = self.panel.rows, self.panel.columns
        totals = [sums_by(side, self.weights) + _TINY for side in sides]
        for _ in range(_SWEEPS):
            for side, total in zip(sides, totals, strict=True):
                values = values - (sums_by(side, self.weights * values) / total)[side]
        return values


def fit_effects(panel: Panel, exposure: Floats) -> PanelFit:
    """Fit μ = exposure × the row's effect × the column's effect, by quasi-likelihood."""
    counts = panel.counts
    means = _balanced(panel, exposure, 1.0)
    # A cell's own count is part of its fitted mean, which hides that share of its variance.
    kept = np.ones(len(means))
    for side in (panel.rows, panel.columns):
        kept *= 1 - means / (sums_by(side, means) + _TINY)[side]
    damping = (1 + _USUAL_DISPERSION * means) ** -2
    errors = np.minimum((counts - means) ** 2, _OUTLIER_ERRORS**2 * (1 + means + means**2))
    excess = damping @ (errors - kept * means) + _USUAL_DISPERSION * _DISPERSION_PSEUDO_COUNT
    dispersion = max(float(excess / (damping @ (kept * means**2) + _DISPERSION_PSEUDO_COUNT)), 0.0)

    # A rush on one item, as after a mention in the press, must not pass for the effect of its price.
    most = means + 1 + _OUTLIER_ERRORS * np.sqrt(means + dispersion * means**2)
    panel = panel._replace(counts=np.minimum(counts, most))
    damping = 1 / (1 + dispersion * means)
    means = _balanced(panel, means, damping)
    return PanelFit(panel, damping * means, damping * (panel.counts - means), dispersion)


def _balanced(panel: Panel, means: Floats, weights: Floats | float) -> Floats:
    """Scale rows and columns in turn, until their weighted means add up to their weighted counts."""
    sides = panel.columns, panel.rows
    totals = [sums_by(side, weights * panel.counts) for side in sides]
    for _ in range(_SWEEPS):
        for side, total in zip(sides, totals, strict=True):
            means = means * (total / (sums_by(side, weights * means) + _TINY))[side]
    return means
