"""What prices earn under a shop's fitted demand, and how sure that is. A move is price ÷ list price − 1.

Every gain that Shelfwise claims for a shop's prices comes from here, so that they all agree.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Z_95, Floats
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.market import MarginalDemand, Market
from shelfwise.pricing.shop.demand import ShopDemand
from shelfwise.pricing.shop.prior import SHAPE
from shelfwise.pricing.shop.sensitivities import LASTING, LIMITS, PRODUCT, Errors, Sensitivities
from shelfwise.pricing.shop.tuning import Tuning

# A listing's model takes drift for evidence. When all its prices move together, its errors are doubled.
_LISTING_OVERCONFIDENCE = 2.0
_TINY = 1e-12


class Sales(NamedTuple):
    """Each item's sales at one price."""

    units: Floats  # (2, items): outside the listing, and in it
    moves: Floats
    novelties: Floats  # the part of each move that shoppers were not used to
    list_prices: Floats


class Gain(NamedTuple):
    """What some prices added. Gains can be summed field by field."""

    added: float
    at_list_prices: Floats  # what each item would have earned
    unit_gains: Floats  # what each of its sales outside the listing added
    weights: Floats  # (kinds, timings, items): how far the gain falls as each sensitivity rises
    listing_weights: Floats  # the same, for the sensitivities in the listing

    def if_off_by(self, errors: Floats) -> Floats:
        """Return the gain if the sales at list prices would have earned about this much more.

        Sales react to prices by factors, so the errors are applied as factors too.
        """
        base = float(self.at_list_prices.clip(0).sum()) + _TINY
        return np.asarray(self.added + (base + self.added) * np.expm1((-errors / base).clip(-1, 1)))


class Outlook:
    """A shop's market, with the errors of its sensitivities."""

    def __init__(
        self, shelf: Shelf, demand: ShopDemand, listing: ListingDemand, moves: Floats, tuning: Tuning
    ) -> None:
        self._shelf = shelf
        self._products = products = shelf.products.indices
        self._paid_share = demand.paid_share
        self.fit = fit = demand.sensitivities
        information = listing.information * tuning.uses_listing / _LISTING_OVERCONFIDENCE**2
        in_listing, listing_errors = _in_listing(fit, information, listing.estimates, tuning.listing_sd)
        self._listing_errors = listing_errors[products]
        sensitivities = np.array([fit.own, in_listing])[:, products]
        self.variances = np.array([fit.own_variances, listing_errors**2])[:, products]
        listed = listing.units * np.exp(sensitivities[1] * moves)
        self.market = Market(
            fit.categories[products],
            self._revenue(shelf.table[LIST_PRICE]),
            shelf.objective_costs,
            np.array([demand.unit_rates, listed]) * shelf.available,
            sensitivities,
            fit.diversion,
            fit.shop_diversion,
            tuning.displacement * fit.diversion,
            listing.value,
        )
        # Where the listing makes most of a shop's sales, it alone must measure the products that it sells.
        outside, inside = (shelf.products.sums(each)[products] for each in self.market.units)
        self.rests_on_listing = (inside > outside) & (listed.sum() > demand.unit_rates.sum())
        self.listing_information = float(information @ in_listing.clip(tuning.usual_sensitivity) ** 2)
        self.is_measured = demand.has_evidence | (
            self.rests_on_listing & (self.listing_information >= tuning.needed_information)
        )

    @property
    def earnings(self) -> float:
        """Return what one period earns at list prices."""
        return float(self.market.units.sum(axis=0) @ self.market.margins(0).clip(0))

    def gain_of(self, sales: Sales) -> Gain:
        """Compare sales with what the same customers would have bought at list prices."""
        fit = self.fit
        market = self.market._replace(revenue=self._revenue(sales.list_prices), units=sales.units)
        felt = np.array([sales.moves + fit.novelty * sales.novelties, sales.moves])
        market = market._replace(sensitivities=self._on_average(felt))
        units = sales.units * np.exp(market.sensitivities * felt)
        units[0] *= market.substitution(-felt[0]).factors
        market = market._replace(units=units)
        margins = market.margins(0)
        # Each further sale in the listing took something from the rest of the shop.
        listing_margins = market.given(0 * sales.moves).net_margins[1]
        added = sales.units * (market.margins(sales.moves) - margins)
        added += (sales.units - units) * np.array([margins, listing_margins])
        return Gain(
            float(added.sum()),
            units.sum(axis=0) * margins,
            added[0] / sales.units[0].clip(_TINY),
            _kind_margins(market, 0.0)[:, None] * units[0] * np.array([sales.moves, sales.novelties]),
            units[1] * listing_margins * sales.moves,
        )

    def variance_of(self, gain: Gain) -> float:
        """Return the variance that the sensitivities give a gain. The listing's errors may all add to it."""
        outside = math.sqrt(max(self.fit.variance_of_sum(self._errors(gain.weights)), 0))
        return (outside + float(np.abs(gain.listing_weights) @ self._listing_errors)) ** 2

    def forecast(self, moves: Floats) -> tuple[Floats, Floats]:
        """Return what each item's move adds to one period once shoppers are used to it, and what all do.

        Both have their 95% intervals.
        """
        units, gain = self._at(moves)
        # With the other prices halfway, the items' gains add up to the shop's.
        each = self._marginal(moves / 2, moves).gains(moves)
        # A product's error is shared among its variants by their part in it.
        parts = np.abs(units[0] * moves) + _TINY
        parts /= self._shelf.products.sums(parts)[self._products]
        errors = np.sqrt(self.fit.variances(self._errors(gain.weights)).clip(0))[self._products] * parts
        errors += np.abs(gain.listing_weights) * self._listing_errors
        sides = np.array([0, -Z_95, Z_95])
        total = gain.if_off_by(-sides * math.sqrt(self.variance_of(gain)))
        return each + np.outer(sides, errors), total

    def expected_gain(self, moves: Floats) -> float:
        """Return what these moves together add to one period."""
        return self._at(moves)[1].added

    def possible_gains(self, moves: Floats) -> Floats:
        """Return what these moves add to one period, under each draw of the shared coefficients."""
        gain = self._at(moves)[1]
        return gain.if_off_by(self.fit.error_draws @ self._errors(gain.weights).shared.sum(axis=1))

    def _at(self, moves: Floats) -> tuple[Floats, Gain]:
        """Return each item's expected sales at these moves, and their gain."""
        marginal = self._marginal(moves, moves)
        units = marginal.units * np.exp(-marginal.sensitivities * moves)
        return units, self.gain_of(Sales(units, moves, 0 * moves, self._shelf.table[LIST_PRICE]))

    def _marginal(self, others: Floats, own: Floats) -> MarginalDemand:
        """Return each item's demand near its own move, while the others have theirs."""
        return self.market.given(others)._replace(sensitivities=self._on_average(own))

    def _on_average(self, moves: Floats) -> Floats:
        """Return the sensitivities that give the mean sales at these moves. Sales are convex in them."""
        means = self.market.sensitivities
        return np.asarray(means - (self.variances * moves / 2).clip(-means / 2, means / 2))

    def move_errors(self, moves: Floats) -> tuple[Errors, Floats]:
        """Return the error of each product's best move, near these moves, and its earnings' curvature.

        A move that is off by e loses curvature · e² ÷ 2 in each period.
        """
        market = self.market
        marginal = market.given(moves)
        units = marginal.units * np.exp(-marginal.sensitivities * moves)
        curvatures = self._shelf.products.sums((units * marginal.sensitivities).sum(axis=0) * market.revenue)
        weights = np.zeros((*SHAPE[:2], len(moves)))
        weights[:, LASTING] = _kind_margins(market, moves) * units[0]
        # The listing's sensitivity rests on the shop's.
        ratios = market.sensitivities[1] / market.sensitivities[0]
        weights[PRODUCT, LASTING] += units[1] * ratios * (marginal.net_margins[1] + market.revenue * moves)
        return self._errors(weights / (curvatures + _TINY)[self._products]), curvatures

    def sensitivities(self) -> Floats:
        """Return each item's sensitivity to its own price, over all of its sales, with its interval."""
        market = self.market
        units = market.units + np.array([[_TINY], [0]])
        mean, error = (np.average(each, 0, units) for each in (market.sensitivities, np.sqrt(self.variances)))
        # A sensitivity is positive, so the interval is that of a log-normal with this mean and variance.
        spread = np.sqrt(np.log1p((error / mean) ** 2))
        return np.array([mean, *(mean * np.exp(side * Z_95 * spread - spread**2 / 2) for side in (-1, 1))])

    def _errors(self, weights: Floats) -> Errors:
        products = self._shelf.products
        if products.count < weights.shape[-1]:
            weights = np.apply_along_axis(products.sums, -1, weights)
        else:
            weights = weights[..., products.first_rows]
        return self.fit.errors(weights)

    def _revenue(self, list_prices: Floats) -> Floats:
        return list_prices / self._shelf.tax_factors * self._paid_share


def _kind_margins(market: Market, moves: Floats | float) -> Floats:
    """Split each item's margin by the kind of sensitivity that decides whether the shop loses it.

    Its excess over its category's margin is lost if the customer buys a neighbour, the category's excess over
    the shop's if they buy from another category, and the rest if they leave.
    """
    _, of_category, of_shop = market.substitution(moves)
    return np.array([market.margins(moves) - of_category, of_category - of_shop, 0 * of_category + of_shop])


def _in_listing(
    fit: Sensitivities, information: Floats, estimates: Floats, factor_sd: float
) -> tuple[Floats, Floats]:
    """Return each product's sensitivity in the listing, and its standard error.

    The shop's is the prior. What the listing has measured never bears on the shop's in turn.
    """
    information = information * fit.own**2
    ratios = estimates / fit.own
    variances = fit.own_variances / fit.own**2
    kept = 1 / (1 + information * variances)
    precision = factor_sd**-2 + information @ kept
    factor = 1 + (information * kept) @ (ratios - 1) / precision
    means = fit.own * (kept * factor + (1 - kept) * ratios)
    return means.clip(*LIMITS), fit.own * np.sqrt(kept * variances + kept**2 / precision)
