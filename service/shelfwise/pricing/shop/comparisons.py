"""The three comparisons that measure a shop's sensitivities.

With m = price ÷ list price − 1, an item's expected orders outside the listing are those of a nested logit:

    rate · exp(−sensitivity · m) · S^(−diversion) · T^(−shop diversion)

S is the mean of exp(−sensitivity · m) over the item's category, and T is the mean of S^(1 − diversion) over
the shop, both weighted by the rates. The items of a category are compared with each other, which cancels
whatever befalls the category. Whole categories are then compared, and last the shop with itself over time.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.shop.campaigns import in_events, in_spikes
from shelfwise.pricing.shop.evidence import Evidence, Measurements
from shelfwise.pricing.shop.forecasts import Forecasts, Noise, Series, follow, likely_noise
from shelfwise.pricing.shop.periods import Compact
from shelfwise.pricing.shop.sales_table import SPAN_PERIODS, SalesTable, novelties, span_sums
from shelfwise.pricing.shop.sensitivities import Sensitivities
from shelfwise.pricing.shop.tuning import Tuning

_SAMPLE = 400  # series are enough to learn their noise from
_SALE_DOUBT = 4.0  # the error of log sales for each unit by which the log list price changes
_WEEKDAY_VARIANCE = 0.1
_USUAL_SWING = 1.5  # a period's total is kept within this factor of its span's median
_MEDIAN_SQUARE = 0.455  # of a standard normal
_NOISE_LIMIT_FACTOR = 2  # since a few periods may be calm by chance
_RATE_PERIODS = 28
_LEAST_PERIODS = 1  # orders come unevenly, so a part of the first period must not be scaled up
_TINY = 1e-9


class Precision(NamedTuple):
    """How well the sales of some series can be foreseen."""

    noise: Noise
    variances: Floats  # of the log rates


class Comparisons(NamedTuple):
    """What the comparisons show."""

    evidence: Evidence
    order_rates: Floats  # of each item, in one period at list prices
    precisions: tuple[Precision, ...]  # of the items, the categories and the shop


class Spans:
    """A shop's sales in spans of up to a week, without the campaigns. Its items are in order of category."""

    def __init__(
        self, shelf: Shelf, table: SalesTable, categories: Indices, opening: Floats, tuning: Tuning
    ) -> None:
        self._tuning = tuning
        self._products = shelf.products
        self._rows = np.argsort(categories, kind="stable")
        self._categories = categories[self._rows]
        self._opening = opening[self._rows]
        self._starts = table.span_starts()
        self._lengths = np.diff(self._starts, append=len(table.periods)).astype(float)
        self._is_recorded = table.is_recorded[self._starts]
        self._weights = 0.5 ** (table.ages[self._starts] / tuning.half_life)

        is_usual = (table.exposure > 0) & ~in_events(shelf, table)
        is_usual &= table.orders.any(axis=0) | (opening > 0)  # an item that never sells tells nothing
        is_usual &= ~in_spikes(table.orders * is_usual, table.exposure * is_usual, tuning.spike_errors)
        exposure, orders = table.exposure * is_usual, table.orders * is_usual
        self._exposure = self._sums(exposure)
        self._orders = self._sums(orders)
        self._discounts = self._sums(table.discounts * is_usual)

        def means(*tables: Compact) -> Floats:
            return np.stack([self._sums(exposure * each) / (self._exposure + _TINY) for each in tables], 1)

        self._moves = means(table.moves, novelties(table.moves, table.moves[:1].sum(axis=0)))
        self._steps = means(table.steps, novelties(table.steps, 0.0))
        self._jumps = _jumps(means(table.list_prices)[:, 0])
        totals = orders.sum(axis=1), exposure.sum(axis=1)
        self._swings = _swings(*totals, self._starts)
        self._noise_limit = _noise_limit(*totals)

    def compare(self, fit: Sensitivities, learns_noise: bool) -> Comparisons:
        """Measure the sensitivities, near the present estimates."""
        *of_parts, of_whole = self._tuning.usual_noise
        # The shop has only one series, whose few spans would take months to show that it is steady.
        usual = iter([*of_parts, np.minimum(of_whole, self._noise_limit)])
        errors = self._tuning.outlier_errors
        precisions = []

        def followed(series: Series) -> Forecasts:
            noise = Noise(*next(usual))
            if learns_noise:
                noise = likely_noise(series.first(_SAMPLE), noise, errors)
            forecasts = follow(series, noise, errors)
            precisions.append(Precision(noise, forecasts.variances))
            return forecasts

        sensitivities = np.outer([1, fit.novelty], fit.own[self._products.indices[self._rows]])
        responses = np.exp(-(sensitivities * self._moves).sum(axis=1))
        items = self._items(sensitivities, responses)
        of_items = followed(items)
        categories, shares, responses = self._joined(
            items, of_items, self._categories, fit.diversion, responses
        )
        of_categories = followed(categories)
        assert categories.groups is not None
        shop, sizes, _ = self._joined(
            categories, of_categories, categories.groups, fit.shop_diversion, responses
        )
        shop = self._over_time(shop)
        of_shop = followed(shop)

        back = np.argsort(self._rows)
        by_product = Measurements._make(self._by_product(each[..., back]) for each in of_items.measurements)
        evidence = Evidence(by_product, of_categories.measurements, of_shop.measurements)
        rates = shares * sizes[self._categories] * self._shop_rate(shop)
        precisions[0] = precisions[0]._replace(variances=precisions[0].variances[back])
        return Comparisons(evidence, rates[back], tuple(precisions))

    def _items(self, sensitivities: Floats, responses: Floats) -> Series:
        return Series(
            self._lengths,
            self._weights,
            self._categories,
            sensitivities,
            self._opening,
            self._orders,
            self._exposure * responses,
            self._steps,
            self._discounts / self._orders.clip(1),
            np.zeros((len(self._lengths), 1)),
            self._jumps,
        )

    @staticmethod
    def _joined(
        parts: Series, found: Forecasts, groups: Indices, diversion: float, responses: Floats
    ) -> tuple[Series, Floats, Floats]:
        """Add up the series of each group.

        Also return each part's present share of its group, and the groups' responses to their prices.
        """
        firsts = np.flatnonzero(np.diff(groups, prepend=-1))

        def sums(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values, firsts, axis=-1))

        def means(values: Floats, weights: Floats) -> Floats:
            return np.asarray(sums(weights * values) / sums(weights).clip(_TINY))

        all_shares = found.rates / sums(found.rates)[:, groups].clip(_TINY)
        shares = all_shares[:-1]
        observed = shares * parts.exposure
        sensitivities = means(parts.sensitivities, all_shares.mean(axis=0))
        relative = parts.sensitivities[0] / sensitivities[0, groups].clip(_TINY)
        mean_responses = means(responses, shares).clip(_TINY)
        is_known = sums(1.0 * ~np.isnan(parts.opening)) > 0
        series = parts._replace(
            groups=np.zeros(len(firsts), np.int64),
            sensitivities=sensitivities * (1 - diversion),
            opening=np.where(is_known, sums(np.nan_to_num(parts.opening)), np.nan),
            orders=sums(found.orders),
            exposure=sums(observed) * mean_responses**-diversion,
            # The weights must not depend on the steps, so they leave the responses out.
            steps=means(parts.steps * relative, (observed / responses)[:, None]),
            discounts=means(parts.discounts, parts.orders),
            jumps=means(np.sqrt(parts.jumps), shares) ** 2,
        )
        return series, all_shares[-1], mean_responses ** (1 - diversion)

    def _over_time(self, shop: Series) -> Series:
        """Prepare the whole shop's series, which has no other to be compared with."""
        periods = self._exposure.max(axis=1, keepdims=True, initial=0).clip(_TINY)
        return shop._replace(
            groups=None,
            opening=np.array([np.nan]),
            orders=shop.orders * self._swings[:, None],
            discounts=shop.discounts - np.median(shop.discounts) if len(periods) else shop.discounts,
            # A part of a week has its own weekdays, and a part of a period has its own time of day.
            doubts=_WEEKDAY_VARIANCE * (1 / periods**2 - 1 / SPAN_PERIODS**2).clip(0),
        )

    def _shop_rate(self, shop: Series) -> float:
        """Return the shop's order lines in one period at list prices. Earlier periods count only at first."""
        exposure = shop.exposure[:, 0]
        counts = self._is_recorded | (exposure @ self._is_recorded < 1)
        counts &= np.cumsum(exposure[::-1])[::-1] - exposure < _RATE_PERIODS
        return float(
            self._orders.sum(axis=1) * self._swings @ counts / max(float(exposure @ counts), _LEAST_PERIODS)
        )

    def _sums(self, table: Compact) -> Floats:
        return span_sums(table, self._starts)[:, self._rows]

    def _by_product(self, values: Floats) -> Floats:
        sums = [sums_by(self._products.indices, each) for each in values.reshape(-1, values.shape[-1])]
        return np.reshape(sums, (*values.shape[:-1], -1))


def _jumps(list_prices: Floats) -> Floats:
    """Return the variance that new list prices add to the rates, since a sale changes more than price."""
    jumps = np.zeros(list_prices.shape)
    last = np.zeros(list_prices.shape[1])
    for span, prices in enumerate(list_prices):
        is_known = (prices > 0) & (last > 0)
        jumps[span, is_known] = (_SALE_DOUBT * np.log(prices[is_known] / last[is_known])) ** 2
        last = np.where(prices > 0, prices, last)
    return jumps


def _noise_limit(orders: Compact, exposure: Compact) -> float:
    """Return an upper limit on the variance of one period's log total, apart from the weekly pattern."""
    changes = np.diff(np.log((orders + 1) / np.where(exposure > 0, exposure, np.nan)))
    # Each of these holds the noise of four periods. Their median ignores the few periods of new prices.
    squares = (changes[SPAN_PERIODS:] - changes[:-SPAN_PERIODS]) ** 2 / 4
    squares = squares[np.isfinite(squares)]
    if len(squares) < SPAN_PERIODS - 1:
        return np.inf
    return _NOISE_LIMIT_FACTOR * max(float(np.median(squares)) / _MEDIAN_SQUARE, 1 / float(orders.max() + 1))


def _swings(orders: Compact, exposure: Compact, starts: Indices) -> Floats:
    """Return the factors that take a rush, or a gap in the feed, out of each span's total."""
    factors = []
    for sold, time in zip(np.split(orders, starts)[1:], np.split(exposure, starts)[1:], strict=True):
        usual = np.median(sold[time > 0] / time[time > 0]) * time if time.any() else time
        factors.append((sold.clip(usual / _USUAL_SWING, usual * _USUAL_SWING).sum() + 1) / (sold.sum() + 1))
    return np.array(factors, float)
