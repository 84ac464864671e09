"""Learning a shop's demand from its periods."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or
from shelfwise.pricing.shop.comparisons import Precision, Spans
from shelfwise.pricing.shop.evidence import Evidence, Measurements, OldEvidence
from shelfwise.pricing.shop.periods import KEPT_PERIODS, SalesHistory
from shelfwise.pricing.shop.prior import Margins
from shelfwise.pricing.shop.sales_table import SalesTable
from shelfwise.pricing.shop.sensitivities import LASTING, ProductTraits, Sensitivities, fit_sensitivities
from shelfwise.pricing.shop.tuning import Tuning

_MARGIN_LIMITS = 0.05, 1.0
_LEAST_KEPT_PERIODS = 63
_TINY = 1e-12


class ShopDemand(NamedTuple):
    """What a shop's orders show. The arrays are for each item's sales outside the listing."""

    table: SalesTable
    sensitivities: Sensitivities
    information: float  # on the logarithm of a sensitivity that all items share
    has_evidence: bool  # that is enough for prices to follow it
    precisions: tuple[Precision, ...]
    orders: Floats  # on record
    order_rates: Floats  # expected in one period at list prices
    unit_rates: Floats
    popularity: Floats  # this stands for `recent_sales` in the listing's prior. It is empty without orders
    paid_share: float  # of the price, after the usual coupons


class DemandModel:
    """A shop's sales, ready to be fitted."""

    def __init__(self, shelf: Shelf, history: SalesHistory, tuning: Tuning) -> None:
        self._shelf = shelf
        self._history = history
        self._tuning = tuning
        self._table = table = SalesTable.of(shelf, history.periods, history.until_ms)
        self._orders = table.orders.sum(axis=0, dtype=float)
        # The units in an order are averaged as logarithms, so that one wholesale order counts for little.
        logs = table.orders * np.log((table.units / table.orders.clip(1)).clip(1))
        sums = logs.sum(axis=0, dtype=float)
        self._sizes = np.exp((sums + sums.sum() / max(self._orders.sum(), 1)) / (self._orders + 1))
        rows = find(shelf.keys, history.opening_keys)
        self._opening = take_or(history.opening_sales, rows, np.nan) / self._sizes
        self._sold = self._orders + np.nan_to_num(self._opening)

        products = shelf.products
        self._product_keys = products.keys[products.first_rows]
        self._category_keys, categories = np.unique(
            shelf.categories[products.first_rows], return_inverse=True
        )
        self._traits = _traits(shelf, categories, self._sold)
        self._categories = categories[products.indices]

    def fit(self) -> ShopDemand:
        """Fit the model. The measurements are made near the prior, and then again near the first fit."""
        tuning = self._tuning
        none = Evidence._make(map(Measurements.none, (len(self._product_keys), len(self._category_keys), 1)))
        evidence = self._with_old(none)
        fit = fit_sensitivities(self._traits, evidence, tuning)
        spans = self._spans(self._table)
        for learns_noise in (False, True):
            found = spans.compare(fit, learns_noise)
            evidence = self._with_old(found.evidence)
            fit = fit_sensitivities(self._traits, evidence, tuning)

        table = self._table
        rates = found.order_rates
        popularity = rates * self._sold.sum() / (rates.sum() + _TINY) if self._orders.any() else np.empty(0)
        lines = table.orders.sum(axis=1) * table.is_recorded
        discounts = table.discounts.sum(axis=1)[lines > 0] / lines[lines > 0]
        # A low sensitivity is judged by its absolute error, since a relative one might never be small.
        size = max(float(self._traits.shares @ fit.own), tuning.usual_sensitivity)
        information = size**2 * float(sum(each.information[LASTING, LASTING].sum() for each in evidence))
        return ShopDemand(
            table,
            fit,
            information,
            information >= tuning.needed_information,
            found.precisions,
            table.orders[table.is_recorded].sum(axis=0, dtype=float),
            rates,
            rates * self._sizes,
            popularity,
            1 - float(np.median(discounts)) if len(discounts) else 1.0,
        )

    def without_old_periods(self) -> SalesHistory:
        """Return the history with its oldest periods reduced to their evidence."""
        history = self._history
        table = self._table
        latest, earliest = (history.periods[-each].start_ms for each in (_LEAST_KEPT_PERIODS, KEPT_PERIODS))
        # The cut is between spans, so that no test is divided.
        starts = (table.periods[first].start_ms for first in table.span_starts())
        cut = max((each for each in starts if earliest <= each <= latest), default=latest)
        is_old = np.array([each.start_ms < cut for each in table.periods], np.bool_)
        # The old steps are compared with later sales too, and the old sales forecast the periods that stay.
        old_steps = table._replace(steps=table.steps * is_old[:, None])
        evidence = self._spans(old_steps).compare(self.fit().sensitivities, True).evidence
        was_observed = table.exposure[is_old].any(axis=0)
        return replace(
            history,
            periods=tuple(each for each in history.periods if each.start_ms >= cut),
            opening_keys=self._shelf.keys[was_observed],
            opening_sales=(table.orders[is_old].sum(axis=0) * self._sizes)[was_observed],
            old_evidence=OldEvidence(
                history.until_ms, self._product_keys, self._category_keys, self._with_old(evidence)
            ),
        )

    def _spans(self, table: SalesTable) -> Spans:
        return Spans(self._shelf, table, self._categories, self._opening, self._tuning)

    def _with_old(self, evidence: Evidence) -> Evidence:
        if (old := self._history.old_evidence) is None:
            return evidence
        age = (self._history.until_ms - old.as_of_ms) / 1000 / self._shelf.settings.price_period_seconds
        weight = 0.5 ** (age / self._tuning.half_life)
        return evidence.plus(old.for_keys(self._product_keys, self._category_keys), weight)


def within_limit(shelf: Shelf, history: SalesHistory, tuning: Tuning) -> SalesHistory:
    """Return a history that has no more periods than are kept."""
    if len(history.periods) <= KEPT_PERIODS:
        return history
    return DemandModel(shelf, history, tuning).without_old_periods()


def _traits(shelf: Shelf, categories: Indices, sales: Floats) -> ProductTraits:
    """Describe the products. Only an item's own cost gives it a margin score, and never an assumed one."""
    products = shelf.products
    volumes = products.sums(sales) + _TINY
    shares = volumes / volumes.sum()
    margins = 1 - shelf.table[COST] * shelf.tax_factors / shelf.table[LIST_PRICE]
    logs = -np.log(margins.clip(*_MARGIN_LIMITS))
    known = products.sums(shelf.has_cost.astype(float))
    means = products.sums(logs * shelf.has_cost) / np.maximum(known, 1)
    count = int(categories.max()) + 1 if (shelf.categories != ABSENT).any() else 0
    if known.any():
        level = float(np.average(means, weights=volumes * (known > 0)))
        spread = float(means[known > 0].std())
        return ProductTraits(categories, (means - level) * (known > 0), shares, Margins(level, spread, count))
    assumed = shelf.settings.assumed_margin
    implied = None if assumed is None else -float(np.log(assumed))
    return ProductTraits(categories, means, shares, Margins(implied, 0.0, count))
