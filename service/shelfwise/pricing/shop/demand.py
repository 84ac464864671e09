"""Learning a shop's demand from its periods.

With r = price ÷ list price − 1, an item's expected orders outside the listing are those of a nested logit:

    base · exp(−sensitivity · r) · S^(−diversion) · T^(−shop diversion)

S is the mean of exp(−sensitivity · r) over the item's category, and T is the mean of S^(1 − diversion) over
the shop, both weighted by base. The items of one category are compared with each other, which measures their
sensitivities whatever the category's season does. Whole categories are then compared, which measures the
diversion. Last, the whole shop's periods are compared, which measures the shop diversion.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.shop.panel import Panel, fit_effects
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.pricing.shop.sales_table import Cells, SalesTable, Volumes, volumes_of
from shelfwise.pricing.shop.sensitivities import (
    NESTING,
    AllMeasurements,
    Measurements,
    ProductTraits,
    Sensitivities,
    fit_sensitivities,
)
from shelfwise.pricing.shop.time_series import Series, fit_slope
from shelfwise.pricing.shop.tuning import Tuning

_ROUNDS = 2  # the likelihood is nearly Gaussian in the sensitivities
_MARGIN_LIMITS = 0.05, 1.0
_WHOLE_PERIOD = 0.9  # a smaller share of one has its own time of day
_EARLIER_PERIODS = 28
_TINY = 1e-12


class ShopDemand(NamedTuple):
    """This is what a shop's orders show."""

    sensitivities: Sensitivities
    volumes: Volumes
    dispersion: float
    information: float  # on the logarithm of a sensitivity that all items share
    periods: int


class _CategorySales(NamedTuple):
    """Each array has an entry for each category in each period in which it was observed."""

    panel: Panel  # its rows are categories, and its columns are periods
    bases: Floats  # the orders at list prices, without the category's effect and the period's
    responses: Floats  # the logarithm of S^(1 − diversion)


def fit_demand(shelf: Shelf, history: SalesHistory, listing: ListingDemand, tuning: Tuning) -> ShopDemand:
    """Fit the model to the periods whose prices are known."""
    recorded = [each for each in history.learned_periods if not each.was_not_charged]
    table = SalesTable.of(shelf, recorded, history.until_ms)
    products = shelf.products.indices
    traits = _traits(shelf, table.orders.sum(axis=0, dtype=float))
    own = Measurements.none(shelf.products.count)
    in_listing = Measurements(listing.information, listing.information * listing.estimates)
    if not tuning.uses_listing:
        in_listing = own
    unmeasured = Measurements.none(traits.categories.max() + 1), Measurements.none(1)
    fit = fit_sensitivities(traits, AllMeasurements(own, in_listing, *unmeasured), tuning)
    starts_ms = np.array([each.start_ms for each in recorded], float)
    is_whole = table.exposure.max(axis=1, initial=0) >= _WHOLE_PERIOD
    shop_responses = np.ones(len(recorded))
    dispersion = 0.0
    for _ in range(_ROUNDS if table.orders.any() else 0):
        own, sales, dispersion = _within_categories(table, products, fit)
        series, shop_responses = _shop_series(sales, starts_ms)
        counts = is_whole & (series.orders > 0)
        # With this variable, the slope is the shop's sensitivity to a change of all its prices.
        cuts = np.log(shop_responses) / math.exp(traits.shares @ fit.of_products)
        precision, slope = fit_slope(Series._make(each[counts] for each in series), cuts[counts])
        whole_shop = Measurements(np.array([precision]), np.array([precision * slope]))
        evidence = AllMeasurements(own, in_listing, _between_categories(sales, traits, fit), whole_shop)
        fit = fit_sensitivities(traits, evidence, tuning)

    factors = shop_responses**-fit.shop_diversion
    rate = _rate_before_connecting(shelf, history)
    volumes = volumes_of(
        shelf, table, fit.own[products], fit.categories[products], fit.diversion, factors, rate
    )
    # A low sensitivity is judged by its absolute error, since a relative one might never be small.
    sizes = np.array([fit.own, fit.in_listing]).clip(tuning.usual_sensitivity)
    information = float(own.information @ sizes[0] ** 2 + in_listing.information @ sizes[1] ** 2)
    return ShopDemand(fit, volumes, dispersion, information, len(recorded))


def _rate_before_connecting(shelf: Shelf, history: SalesHistory) -> float:
    """Return the imported order lines a period, for a shop that was connected less than a period ago."""
    learned = history.learned_periods
    if not len(history.charged_keys) or not learned:
        return 0.0
    if history.until_ms - learned[0].start_ms > shelf.settings.price_period_seconds * 1000:
        return 0.0
    # The last of the earlier periods was cut short by the connection.
    lines = [each.lines.sum() for each in history.periods if not len(each.keys)][-_EARLIER_PERIODS - 1 : -1]
    return float(np.mean(lines)) if lines else 0.0


def _traits(shelf: Shelf, sales: Floats) -> ProductTraits:
    """Describe the products. Only an item's own cost gives it a margin score, and never an assumed one."""
    products = shelf.products
    categories = np.unique(shelf.categories[products.first_rows], return_inverse=True)[1]
    volumes = products.sums(sales) + _TINY
    shares = volumes / volumes.sum()
    margins = 1 - shelf.table[COST] * shelf.tax_factors / shelf.table[LIST_PRICE]
    logs = -np.log(margins.clip(*_MARGIN_LIMITS))
    known = products.sums(shelf.has_cost.astype(float))
    means = products.sums(logs * shelf.has_cost) / np.maximum(known, 1)
    if known.any():
        level = float(np.average(means, weights=volumes * (known > 0)))
        return ProductTraits(categories, (means - level) * (known > 0), shares, level)
    assumed = shelf.settings.assumed_margin
    return ProductTraits(categories, means, shares, None if assumed is None else -float(np.log(assumed)))


def _within_categories(
    table: SalesTable, products: Indices, fit: Sensitivities
) -> tuple[Measurements, _CategorySales, float]:
    """Measure each product's own sensitivity. Also return the categories' sales, and the dispersion."""
    sensitivities = fit.own[products]
    information, scores = np.zeros((2, len(products)))
    totals = np.zeros((3, len(fit.category_variances), len(table.moves)))
    dispersions = []
    for cells in table.blocks(fit.categories[products]):
        responses = np.exp(-sensitivities[cells.items][cells.rows] * cells.moves)
        effects = fit_effects(Panel(cells.series, cells.columns, cells.orders), cells.exposure * responses)
        moves = effects.centred(cells.moves)
        information[cells.items] = sums_by(cells.rows, effects.weights * moves**2)
        scores[cells.items] = -sums_by(cells.rows, effects.residuals * moves)
        totals[:, cells.categories] += _category_totals(
            cells, effects.panel.counts, responses, len(table.moves)
        )
        dispersions.append(effects.dispersion)
    by_product = (sums_by(products, each) for each in (information, information * sensitivities + scores))
    categories, periods = np.nonzero(totals[1])
    orders, bases, at_prices = totals[:, categories, periods]
    responses = math.exp(-fit.shared[NESTING]) * np.log(at_prices / bases)
    sales = _CategorySales(Panel(categories, periods, orders), bases, responses)
    return Measurements(*by_product), sales, float(np.mean(dispersions or [0.0]))


def _category_totals(cells: Cells, counts: Floats, responses: Floats, periods: int) -> Floats:
    """Return an array shaped (3, categories, periods).

    It has the orders, the sum of the observed items' bases, and that sum with each base times its response.
    """

    def totals(values: Floats) -> Floats:
        return sums_by(cells.columns, values, len(cells.categories) * periods).reshape(-1, periods)

    orders = totals(counts)
    exposure = totals(cells.exposure)
    usual = orders.sum(axis=1, keepdims=True) / exposure.sum(axis=1, keepdims=True)
    seasons = (orders / (usual * exposure + _TINY)).ravel()[cells.columns]
    bases = sums_by(cells.series, counts) / (
        sums_by(cells.series, seasons * cells.exposure * responses) + _TINY
    )
    at_list_prices = bases[cells.series] * cells.exposure
    return np.array([orders, totals(at_list_prices), totals(at_list_prices * responses)])


def _between_categories(sales: _CategorySales, traits: ProductTraits, fit: Sensitivities) -> Measurements:
    """Measure each category's sensitivity to a change of all its prices."""
    count = len(fit.category_variances)
    panel, bases, responses = sales
    categories = panel.rows
    effects = fit_effects(panel, bases * np.exp(responses))
    sensitivities = np.exp(traits.category_means(fit.of_products))
    moves = effects.centred(-responses / sensitivities[categories])
    information = sums_by(categories, effects.weights * moves**2, count)
    scores = -sums_by(categories, effects.residuals * moves, count)
    return Measurements(information, information * sensitivities + scores)


def _shop_series(sales: _CategorySales, starts_ms: Floats) -> tuple[Series, Floats]:
    """Return the whole shop's orders in each period, and T."""
    (categories, periods, orders), bases, responses = sales
    factors = np.exp(responses)
    bases = bases * (sums_by(categories, orders) / (sums_by(categories, bases * factors) + _TINY))[categories]
    totals, at_list_prices, at_prices = (
        sums_by(periods, each, len(starts_ms)) for each in (orders, bases, bases * factors)
    )
    return Series(starts_ms, totals, at_list_prices), (at_prices + _TINY) / (at_list_prices + _TINY)
