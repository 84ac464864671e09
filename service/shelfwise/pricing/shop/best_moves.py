"""The moves that are expected to earn a shop most, and those that are worth making."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.pricing.groups import MoveBounds, tied_means, ties_of
from shelfwise.pricing.shop.information_value import Stakes
from shelfwise.pricing.shop.outlook import Outlook
from shelfwise.pricing.shop.tuning import Tuning

_FURTHER_CAUTIONS = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3])  # in standard errors
_PENALTY_POWER = 6
_MOST_FREQUENCY = 1.7  # beyond it, even the end of a test would not be worth a change
_TINY = 1e-12


class BestMoves:
    """Each item's best move within some bounds, with its error."""

    def __init__(
        self, shelf: Shelf, outlook: Outlook, bounds: MoveBounds, changes: float, tuning: Tuning
    ) -> None:
        """`changes` is the number of price changes per item in the periods that are kept."""
        self._shelf = shelf
        self._outlook = outlook
        self._tuning = tuning
        self._ties = ties_of(shelf)
        self.bounds = bounds
        self.moves = outlook.market.best_moves(self._ties, bounds)
        self.marginal = outlook.market.given(self.moves)
        self._unbounded = self.marginal.best_moves(self._ties, self.moves)
        self.errors, self._curvatures = outlook.move_errors(self.moves)
        # Every change of price has a small cost, which grows steeply once prices have changed often.
        frequency = min(changes * shelf.settings.hold_periods / tuning.calm_periods, _MOST_FREQUENCY)
        penalty = 1 + frequency**_PENALTY_POWER
        self._least_gain = tuning.least_gain * penalty
        movable = max(int((bounds.low < bounds.high).sum()), 1)
        self.change_cost = tuning.change_cost * penalty * outlook.earnings / movable

    @cached_property
    def supported(self) -> Floats:
        """Return the likely best moves that are nearest to list price. They may be beyond the bounds.

        Errors that the whole shop shares call for caution, which grows until a large loss is unlikely. The
        others cancel out over the shop, unless one product is a large part of it.
        """
        shelf = self._shelf
        tuning = self._tuning
        is_assumed = ~shelf.has_cost & (shelf.settings.objective == "profit")
        margins = tied_means(self._ties, np.where(is_assumed, shelf.settings.assumed_margin or 0.0, 0.0))
        errors = np.sqrt(self._outlook.fit.shared_variances(self.errors))[shelf.products.indices]
        largest = self._largest_moves()
        for caution in tuning.caution + _FURTHER_CAUTIONS:
            # A margin that is higher by some share of the price lowers the best move by as much.
            doubt = caution * errors + tuning.assumed_margin_error * margins
            moves: Floats = np.clip(0, self._unbounded - doubt, self._unbounded + doubt)
            moves = moves.clip(-largest, largest)
            if self._is_safe(self.bounds.clip(moves)):
                break
        return moves

    def _largest_moves(self) -> Floats:
        """Return how far each item may move before its product risks too much of the shop's earnings."""
        tuning = self._tuning
        products = self._shelf.products.indices
        errors = np.abs(self.errors.own) * np.sqrt(self._outlook.fit.product_variances)
        # If the best move is only b, a move of m loses curvature · (m² ÷ 2 − m b).
        low_quantiles = np.abs(self._unbounded) + ndtri(tuning.loss_chance) * errors[products]
        room = 2 * tuning.product_loss * self._outlook.earnings / self._curvatures.clip(_TINY)
        return np.asarray(low_quantiles + np.sqrt(low_quantiles**2 + room[products]))

    def _is_safe(self, moves: Floats) -> bool:
        """Tell whether these moves keep the shop's chance of a loss within its limits."""
        tuning = self._tuning
        market = self._outlook.market
        gains = self._outlook.possible_gains(moves)
        # Substitution makes cuts look better than they are, so a deep cut of the whole shop must be sure.
        revenue = market.units[0] * market.revenue
        if (
            revenue @ moves < -tuning.deep_cut * revenue.sum()
            and np.quantile(gains, tuning.cut_loss_chance) < 0
        ):
            return False
        return bool(np.quantile(gains, tuning.loss_chance) >= -tuning.large_loss * self._outlook.earnings)

    def if_worthwhile(self, wanted: Floats, before: Floats) -> Floats:
        """Prefer the present price, and then list price, unless the wanted one earns enough more."""
        marginal = self.marginal
        curvatures = (marginal.units * marginal.sensitivities).sum(axis=0) * marginal.revenue
        earnings = (marginal.units * self._outlook.market.margins(0).clip(0)).sum(axis=0)
        least = self._least_gain * earnings + self.change_cost / self._tuning.horizon
        target = self.bounds.clip(wanted)

        def is_good_enough(moves: Floats) -> Flags:
            losses = curvatures * ((moves - wanted) ** 2 - (target - wanted) ** 2) / 2
            return tied_means(self._ties, losses - least) < 0

        # Variants whose moves differ only by rounding keep them.
        common = tied_means(self._ties, before)
        is_rounded = np.abs(before - common) * self._shelf.table[LIST_PRICE] <= self._shelf.settings.step
        before = np.where(is_rounded, before, common)
        choices = [before, 0 * before]
        is_kept = [is_good_enough(each) & np.isclose(self.bounds.clip(each), each) for each in choices]
        return np.select(is_kept, choices, wanted)

    def stakes(self) -> Stakes:
        """Return what errors in the products' best moves would lose within the horizon."""
        fit = self._outlook.fit
        rows = self._shelf.products.first_rows
        low, high = ((end - self._unbounded)[rows] for end in self.bounds)
        # A price that would be at the end of its range whatever is learned loses nothing by an error.
        errors = np.sqrt(fit.variances(self.errors).clip(_TINY))
        is_free = ndtr(high / errors) - ndtr(low / errors)
        # What caution forgoes is at stake too, until the shared errors are smaller.
        cautious = (self.bounds.clip(self.supported) - self._unbounded)[rows]
        forgone = (cautious**2 - np.clip(0, low, high) ** 2) / fit.shared_variances(self.errors).clip(_TINY)
        scale = self._tuning.horizon * self._curvatures / 2
        return Stakes(scale * is_free, scale * (is_free + forgone.clip(0)))
