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
from shelfwise.choice.arrays import ABSENT, Floats, find, sums_by
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.shop.cells import Cells, Volumes, cells_of, volumes_of
from shelfwise.pricing.shop.panel import Panel, PanelFit, fit_effects
from shelfwise.pricing.shop.periods import Period, SalesHistory
from shelfwise.pricing.shop.sensitivities import (
    NESTING,
    Catalog,
    Measurements,
    Sensitivities,
    fit_sensitivities,
)
from shelfwise.pricing.shop.tuning import Tuning

_ROUNDS = 2
_MARGIN_LIMITS = 0.05, 1.0
_TINY = 1e-12


class ShopDemand(NamedTuple):
    """This is what a shop's orders show. Each array has an entry for each item."""

    sensitivities: Sensitivities
    volumes: Volumes
    dispersion: float
    displacement: float  # the share of the listing's sales that their category would have had anyway
    information: float  # on the logarithm of a sensitivity that all items share
    periods: int


def fit_demand(shelf: Shelf, history: SalesHistory, listing: ListingDemand, tuning: Tuning) -> ShopDemand:
    """Fit the model to the periods whose prices are known."""
    recorded = [each for each in history.learned_periods if not each.was_not_charged]
    periods = [history.opening, *recorded] if history.opening and tuning.past_weight else recorded
    cells, exposure = cells_of(shelf, periods, history.until_ms, len(periods) - len(recorded))
    products = shelf.products.indices
    catalog = _catalog(shelf, sums_by(cells.rows, cells.orders, len(products)))
    count = shelf.products.count
    of_cells = products[cells.rows]
    panel = Panel(cells.series, catalog.categories[of_cells] * len(periods) + cells.periods, cells.orders)
    in_listing = Measurements(listing.information, listing.information * listing.estimates)
    if not tuning.uses_listing:
        in_listing = _unmeasured(count)
    listed = _listing_units(shelf, catalog, periods)

    own = _unmeasured(count)
    fit = fit_sensitivities(catalog, own, in_listing, _unmeasured(len(listed)), tuning)
    dispersion = 0.0
    displacement = 0.0
    for _ in range(_ROUNDS if cells.is_recorded.any() else 0):
        responses = np.exp(-fit.own[of_cells] * cells.moves)
        within = fit_effects(panel, cells.exposure * responses)
        dispersion = within.dispersion
        moves = within.centred(cells.moves)
        information = sums_by(of_cells, within.weights * moves**2, count)
        scores = -sums_by(of_cells, within.residuals * moves, count)
        own = Measurements(information, information * fit.own + scores)
        by_category, displacement = _between_categories(
            cells, within, responses, listed, catalog, fit, tuning
        )
        fit = fit_sensitivities(catalog, own, in_listing, by_category, tuning)

    volumes = volumes_of(shelf, cells, exposure, fit.own[products], fit.categories[products], fit.diversion)
    # A low sensitivity is judged by its absolute error, since a relative one might never be small.
    sizes = np.array([fit.own, fit.in_listing]).clip(tuning.usual_sensitivity)
    total = float(own.information @ sizes[0] ** 2 + in_listing.information @ sizes[1] ** 2)
    return ShopDemand(fit, volumes, dispersion, displacement, total, len(recorded))


def _unmeasured(count: int) -> Measurements:
    return Measurements(np.zeros(count), np.zeros(count))


def _catalog(shelf: Shelf, sales: Floats) -> Catalog:
    """Describe the products. Only an item's own cost gives a hint, and never an assumed one."""
    products = shelf.products
    categories = np.unique(shelf.categories[products.first_rows], return_inverse=True)[1]
    volumes = products.sums(sales) + _TINY
    weights = volumes / sums_by(categories, volumes)[categories]
    margins = 1 - shelf.table[COST] * shelf.tax_factors / shelf.table[LIST_PRICE]
    logs = -np.log(margins.clip(*_MARGIN_LIMITS))
    known = products.sums(shelf.has_cost.astype(float))
    means = products.sums(logs * shelf.has_cost) / np.maximum(known, 1)
    if known.any():
        level = float(np.average(means, weights=volumes * (known > 0)))
        return Catalog(categories, (means - level) * (known > 0), weights, level)
    assumed = shelf.settings.assumed_margin
    return Catalog(categories, means, weights, None if assumed is None else -float(np.log(assumed)))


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
    cells: Cells,
    within: PanelFit,
    responses: Floats,
    listed: Floats,
    catalog: Catalog,
    fit: Sensitivities,
    tuning: Tuning,
) -> tuple[Measurements, float]:
    """Measure each category's sensitivity from its totals, and estimate the displacement."""
    series, columns, counts = within.panel
    totals = sums_by(columns, counts, listed.size)
    # Each series's base is in proportion to its category's others, once the category's times are taken out.
    levels = totals / (sums_by(columns, cells.exposure, listed.size) + _TINY)
    bases = sums_by(series, counts) / (sums_by(series, levels[columns] * cells.exposure * responses) + _TINY)
    bases = bases[series] * cells.exposure
    at_list_prices = sums_by(columns, bases, listed.size)
    # Recent sales include those of the shop's former listing, whose loss would look like displacement.
    is_recorded = sums_by(columns, cells.is_recorded, listed.size) > 0
    observed = np.flatnonzero((at_list_prices > 0) & (is_recorded | (tuning.past_weight == 2)))
    at_list_prices = at_list_prices[observed]
    log_index = np.log(sums_by(columns, bases * responses, listed.size)[observed] / at_list_prices)
    categories, periods = np.divmod(observed, listed.shape[1])
    groups = len(listed)

    kept_share = float(np.exp(-fit.shared[NESTING]))
    panel = Panel(categories, periods, totals[observed])
    between = fit_effects(panel, at_list_prices * np.exp(kept_share * log_index))
    usual = sums_by(categories, between.means, groups) / (np.bincount(categories, minlength=groups) + _TINY)
    listing_share = between.centred(listed.ravel()[observed] / (usual[categories] + 1))
    mean, deviation = tuning.displacement
    displacement = (mean / deviation**2 - between.residuals @ listing_share) / (
        1 / deviation**2 + between.weights @ listing_share**2
    )
    residuals = between.residuals + between.weights * displacement * listing_share

    sensitivity = np.exp(sums_by(catalog.categories, catalog.weights * fit.of_products, groups))
    moves = between.centred(-kept_share * log_index / sensitivity[categories])
    information = sums_by(categories, between.weights * moves**2, groups)
    scores = -sums_by(categories, residuals * moves, groups)
    return Measurements(information, information * sensitivity + scores), float(np.clip(displacement, 0, 1))
