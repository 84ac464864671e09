"""What prices earn for a given demand, and the prices that earn most. A move is price ÷ list price − 1.

An array with two rows has the sales outside the listing first, and then those in it.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.groups import MoveBounds

_ITERATIONS = 12
_TINY = 1e-12


class MarginalDemand(NamedTuple):
    """This is each item's demand while all other prices stay as they are."""

    revenue: Floats  # of one unit at list price, without tax
    net_margins: Floats  # (2, items): at list price, less what one more sale takes from other items
    units: Floats  # (2, items): in one period at list price
    sensitivities: Floats  # (2, items)

    def gains(self, moves: Floats) -> Floats:
        """Return what each item's move adds to the earnings of one period."""
        earned = np.exp(-self.sensitivities * moves) * (self.net_margins + self.revenue * moves)
        return np.asarray((self.units * (earned - self.net_margins)).sum(axis=0))

    def best_moves(self, ties: Indices, near: Floats) -> Floats:
        """Return each item's best move. Items with the same number in `ties` move together.

        Earnings peak where Σ units · (revenue − sensitivity · net margin) is zero. Units are taken at `near`.
        """
        units = self.units * np.exp(-self.sensitivities * near) + _TINY
        slopes = (units * (self.revenue - self.sensitivities * self.net_margins)).sum(axis=0)
        curvatures = (units * self.sensitivities * self.revenue).sum(axis=0)
        return (sums_by(ties, slopes) / sums_by(ties, curvatures))[ties]


class Substitution(NamedTuple):
    """This is how the other items' prices bear on each item."""

    factors: Floats  # what they do to its sales outside the listing
    category_margins: Floats  # the mean margin of a sale in its category
    shop_margin: float  # the same, in the whole shop


class Market(NamedTuple):
    """This is a whole shop's demand, with its margins."""

    categories: Indices
    revenue: Floats
    costs: Floats  # zero when the objective is revenue
    units: Floats
    sensitivities: Floats
    diversion: float  # the share of an item's added sales that the rest of its category loses
    shop_diversion: float  # the share of a category's added sales that the rest of the shop loses
    displacement: float  # the share of a sale in the listing that the item's category would have made anyway
    visit_value: float  # what the listing's other items lose for each sale that one of them gains

    def margins(self, moves: Floats | float) -> Floats:
        return self.revenue * (1 + moves) - self.costs

    def displaced(self, moves: Floats) -> Floats:
        """Return what the rest of the shop loses for each sale of an item in the listing."""
        return self._displaced_shares() * self.substitution(moves).category_margins

    def given(self, moves: Floats) -> MarginalDemand:
        """Return what each item's own price does, while the others stay at these moves."""
        factors, margins, shop_margin = self.substitution(moves)
        diverted = self.diversion * margins + (1 - self.diversion) * self.shop_diversion * shop_margin
        lost = np.array([diverted, self.visit_value + self._displaced_shares() * margins])
        units = np.array([self.units[0] * factors, self.units[1]])
        return MarginalDemand(self.revenue, self.margins(0) - lost, units, self.sensitivities)

    def best_moves(self, ties: Indices, bounds: MoveBounds) -> Floats:
        """Return the moves within these bounds that earn the shop most."""
        moves = bounds.clip(np.zeros(len(ties)))
        for _ in range(_ITERATIONS):
            moves = bounds.clip(self.given(moves).best_moves(ties, moves))
        return moves

    def substitution(self, moves: Floats | float) -> Substitution:
        """Return how the prices at these moves bear on each item through its substitutes."""
        base = self.units[0] + _TINY
        attraction = base * np.exp(-self.sensitivities[0] * moves)
        totals = sums_by(self.categories, attraction)
        factors = (totals / sums_by(self.categories, base)) ** -self.diversion
        margins = sums_by(self.categories, attraction * self.margins(moves)) / totals
        sales = totals * factors
        factors *= (sales.sum() / base.sum()) ** -self.shop_diversion
        return Substitution(factors[self.categories], margins[self.categories], sales @ margins / sales.sum())

    def _displaced_shares(self) -> Floats:
        """Return the sales that each item's category loses for each of its sales in the listing.

        A category that sells little outside the listing has little to lose.
        """
        outside, listed = (sums_by(self.categories, each) for each in self.units)
        shares = self.displacement * outside / (outside + self.displacement * listed + _TINY)
        return np.asarray(shares[self.categories])
