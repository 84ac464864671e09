"""Learning a shop's demand from its periods.

With r = price ÷ list price − 1, an item's expected orders outside the listing are those of a nested logit:

    base · exp(−sensitivity · r) · S^(−diversion)

S is the mean of exp(−sensitivity · r) over the item's category, weighted by base. The items of one category
are compared with each other, which measures their sensitivities whatever the category's season does. Whole
categories are then compared, which measures the diversion, and how many of the listing's sales were only
moved from the rest of their category.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.shop.panel import Panel, PanelFit, fit_effects
from shelfwise.pricing.shop.periods import Period, SalesHistory
from shelfwise.pricing.shop.sensitivities import NESTING, Catalog, Measurements, Sensitivities, fit_sensitivities
from shelfwise.pricing.shop.tuning import Tuning

_ROUNDS = 2
_VOLUME_HALF_LIFE = 30  # periods
_MARGIN_LIMITS = 0.05, 1.0
_TINY = 1e-12


class ShopDemand(NamedTuple):
    """This is what a shop's orders show. Each array has an entry for each item."""

    sensitivities: Sensitivities
    orders: Floats  # on record, outside the listing
    order_rates: Floats  # expected in one period at list prices, outside the listing
    unit_rates: Floats
    dispersion: float
    displacement: float  # the share of the listing's sales that their category would have had anyway
    information: float  # on a sensitivity that all items share
    periods: int


class _Cells(NamedTuple):
    """These are the spans in which items were observed. Items that never sold are left out."""

    rows: Indices
    periods: Indices
    series: Indices  # an item starts a new one with each list price, since a sale changes more than price
    moves: Floats
    exposure: Floats  # in periods
    orders: Floats
    units: Floats


def fit_demand(shelf: Shelf, history: SalesHistory, listing: ListingDemand, tuning: Tuning) -> ShopDemand:
    """Fit the model to the periods whose prices are known."""
    opening = [history.opening] if history.opening and tuning.past_weight else []
    periods = [*opening, *(each for each in history.learned_periods if not each.was_not_charged)]
    cells = _cells(shelf, periods, history.until_ms)
    products = shelf.products.indices
    is_recorded = cells.periods >= len(opening)
    orders = np.bincount(cells.rows, cells.orders * is_recorded, len(products))
    catalog = _catalog(shelf, orders + np.nan_to_num(shelf.units_sold))
    count = len(catalog.categories)
    groups = int(catalog.categories.max()) + 1
    of_cells = products[cells.rows]
    columns = catalog.categories[of_cells] * len(periods) + cells.periods
    panel = Panel(cells.series, columns, cells.orders)
    in_listing = Measurements(listing.information, listing.information * listing.estimates)
    if not tuning.uses_listing:
        in_listing = _unmeasured(count)
    listed = _listing_units(shelf, catalog, periods)

    own = _unmeasured(count)
    fit = fit_sensitivities(catalog, own, in_listing, _unmeasured(groups), tuning)
    dispersion = 0.0
    displacement = tuning.displacement[0]
    for _ in range(_ROUNDS if len(cells.rows) else 0):
        responses = np.exp(-fit.own[of_cells] * cells.moves)
        within = fit_effects(panel, cells.exposure * responses)
        dispersion = within.dispersion
        moves = within.centred(cells.moves)
        information = np.bincount(of_cells, within.weights * moves**2, count)
        scores = -np.bincount(of_cells, within.residuals * moves, count)
        own = Measurements(information, information * fit.own + scores)
        by_category, displacement = _between_categories(cells, within, responses, listed, catalog, fit, tuning)
        fit = fit_sensitivities(catalog, own, in_listing, by_category, tuning)

    recorded = _Cells._make(column[is_recorded] for column in cells)
    rates = _rates(shelf, recorded, np.exp(fit.of_products)[products])
    total = float(own.information.sum() + listing.information.sum())
    return ShopDemand(fit, orders, *rates, dispersion, displacement, total, len(periods) - len(opening))


def _unmeasured(count: int) -> Measurements:
    return Measurements(np.zeros(count), np.zeros(count))


def _catalog(shelf: Shelf, sales: Floats) -> Catalog:
    """Describe the products. Only an item's own cost gives a hint, and never an assumed one."""
    products = shelf.products
    categories = np.unique(shelf.categories[products.first_rows], return_inverse=True)[1]
    volumes = products.sums(sales) + _TINY
    weights = volumes / np.bincount(categories, volumes)[categories]
    margins = 1 - shelf.table[COST] * shelf.tax_factors / shelf.table[LIST_PRICE]
    logs = -np.log(margins.clip(*_MARGIN_LIMITS))
    known = products.sums(shelf.has_cost.astype(float))
    means = products.sums(logs * shelf.has_cost) / np.maximum(known, 1)
    if known.any():
        level = float(np.average(means, weights=volumes * (known > 0)))
        return Catalog(categories, (means - level) * (known > 0), weights, level)
    assumed = shelf.settings.assumed_margin
    return Catalog(categories, means, weights, None if assumed is None else -float(np.log(assumed)))


def _cells(shelf: Shelf, periods: Sequence[Period], now_ms: int) -> _Cells:
    has_sold = np.zeros(len(shelf.keys) + 1, np.bool_)  # the last entry is for ABSENT
    places = [_rows_of(each.keys, shelf) for each in periods]
    for period, rows in zip(periods, places, strict=True):
        has_sold[rows[period.orders > 0]] = True
    has_sold[ABSENT] = False
    series = np.zeros(len(shelf.keys), np.int64)
    list_prices = np.zeros(len(shelf.keys), np.float32)
    length = shelf.settings.price_period_seconds * 1000
    found = [_Cells(*np.zeros((3, 0), np.int64), *np.zeros((4, 0)))]
    for number, (period, rows) in enumerate(zip(periods, places, strict=True)):
        exposure = (np.minimum(period.observed_until, now_ms) - period.start_ms) / length
        is_used = has_sold[rows] & (exposure > 0) & period.orders.any()
        rows = rows[is_used]
        repriced = rows[list_prices[rows] != period.list_prices[is_used]]
        series[repriced] = series.max() + 1 + np.arange(len(repriced))
        list_prices[rows] = period.list_prices[is_used]
        values = period.moves, exposure, period.orders.clip(0), period.units.clip(0)
        found.append(_Cells(rows, np.full(len(rows), number), series[rows], *(each[is_used] for each in values)))
    return _Cells(*map(np.concatenate, zip(*found, strict=True)))


def _rows_of(keys: Indices, shelf: Shelf) -> Indices:
    return np.arange(len(keys)) if np.array_equal(keys, shelf.keys) else find(keys, shelf.keys)


def _listing_units(shelf: Shelf, catalog: Catalog, periods: Sequence[Period]) -> Floats:
    """Return what the listing was expected to sell, shaped (categories, periods)."""
    units = np.zeros((catalog.categories.max() + 1, len(periods)))
    if periods:
        rows = find(np.concatenate([each.listing_keys for each in periods]), shelf.keys)
        numbers = np.repeat(np.arange(len(periods)), [len(each.listing_keys) for each in periods])
        amounts = np.concatenate([each.listing_units for each in periods]) * (rows != ABSENT)
        np.add.at(units, (catalog.categories[shelf.products.indices[rows]], numbers), amounts)
    return units


def _between_categories(
    cells: _Cells,
    within: PanelFit,
    responses: Floats,
    listed: Floats,
    catalog: Catalog,
    fit: Sensitivities,
    tuning: Tuning,
) -> tuple[Measurements, float]:
    """Measure each category's sensitivity from its totals, and estimate the displacement."""
    series, columns, counts = within.panel
    totals = np.bincount(columns, counts, listed.size)
    # Each series's base is in proportion to its category's others, once the category's times are taken out.
    levels = totals / (np.bincount(columns, cells.exposure, listed.size) + _TINY)
    bases = np.bincount(series, counts) / (np.bincount(series, levels[columns] * cells.exposure * responses) + _TINY)
    bases = bases[series] * cells.exposure
    at_list_prices = np.bincount(columns, bases, listed.size)
    observed = np.flatnonzero(at_list_prices > 0)
    at_list_prices = at_list_prices[observed]
    log_index = np.log(np.bincount(columns, bases * responses, listed.size)[observed] / at_list_prices)
    categories, periods = np.divmod(observed, listed.shape[1])
    groups = len(listed)

    kept_share = float(np.exp(-fit.shared[NESTING]))
    panel = Panel(categories, periods, totals[observed])
    between = fit_effects(panel, at_list_prices * np.exp(kept_share * log_index))
    usual = np.bincount(categories, between.means, groups) / (np.bincount(categories, minlength=groups) + _TINY)
    listing_share = between.centred(listed.ravel()[observed] / (usual[categories] + 1))
    mean, deviation = tuning.displacement
    displacement = (mean / deviation**2 - between.residuals @ listing_share) / (
        1 / deviation**2 + between.weights @ listing_share**2
    )
    residuals = between.residuals + between.weights * displacement * listing_share

    sensitivity = np.exp(np.bincount(catalog.categories, catalog.weights * fit.of_products, groups))
    moves = between.centred(-kept_share * log_index / sensitivity[categories])
    information = np.bincount(categories, between.weights * moves**2, groups)
    scores = -np.bincount(categories, residuals * moves, groups)
    return Measurements(information, information * sensitivity + scores), float(np.clip(displacement, 0, 1))


def _rates(shelf: Shelf, cells: _Cells, sensitivities: Floats) -> tuple[Floats, Floats]:
    """Return each item's orders and units in one period at list prices.

    `recent_sales` says how the shop's orders are shared out, and counts for as many orders as it has.
    """
    count = len(shelf.keys)
    if not cells.orders.any():
        return np.zeros(count), np.zeros(count)
    responses = np.exp(-sensitivities[cells.rows] * cells.moves)
    weights = np.exp2((cells.periods - cells.periods.max()) / _VOLUME_HALF_LIFE)
    orders = np.bincount(cells.rows, weights * cells.orders, count)
    exposure = np.bincount(cells.rows, weights * cells.exposure * responses, count)
    exposure[exposure == 0] = exposure.max()
    total = (orders / exposure).sum()
    past = np.nan_to_num(shelf.units_sold)
    rates = (orders + past) / (exposure + past.sum() / total)
    units = np.bincount(cells.rows, weights * cells.units, count)
    return rates, rates * (units + 1) / (orders + 1)
