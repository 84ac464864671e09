"""Metrics that are read from Redis at each scrape, so that they are exact and the same on every replica."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, get_args

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from shelfwise.api.admin.reports.figures import ShelfFigures, bins_of
from shelfwise.store.codecs.connection import Fault
from shelfwise.store.codecs.totals import ShopTotals
from shelfwise.store.repositories.heartbeats import Load

Counter = CounterMetricFamily
Gauge = GaugeMetricFamily


def _counter(name: str) -> Callable[[ShelfFigures, str], int]:
    return lambda figures, mode: figures.meta.number(f"{name}:{mode}")


def _profit(figures: ShelfFigures, mode: str) -> Decimal:
    return figures.meta.money("revenue", mode) - figures.meta.money("cost", mode)


# Name, type, help, and the value for one mode.
_BY_MODE: tuple[tuple[str, Any, str, Callable[[ShelfFigures, str], Decimal | int]], ...] = (
    ("revenue", Counter, "Revenue from reported purchases.", lambda f, mode: f.meta.money("revenue", mode)),
    ("profit", Gauge, "Cumulative revenue less cost. A sale below cost lowers it.", _profit),
    ("refunded", Counter, "Revenue that was refunded.", lambda f, mode: f.meta.money("refunded", mode)),
    ("units_sold", Counter, "Units in reported purchases.", lambda f, mode: f.meta.units(mode)),
    ("units_returned", Counter, "Units that were refunded.", _counter("returned")),
    ("decisions", Counter, "Recorded decisions, with any that were then withdrawn.", _counter("decisions")),
    ("conversions", Counter, "Decisions that ended in a purchase.", _counter("purchases")),
    ("feedback_late", Counter, "Reports that came after the wait.", _counter("late")),
    ("feedback_duplicate", Counter, "Reports that repeated an earlier one.", _counter("duplicates")),
)


def _seconds_since(figures: ShelfFigures, field: str) -> float | None:
    moment = figures.meta.number(field)
    return (figures.meta.now_ms - moment) / 1000 if moment else None


def _age_of_list(figures: ShelfFigures) -> float | None:
    seconds = _seconds_since(figures, "listed_from")
    return seconds and seconds / figures.settings.price_period_seconds


def _of_gain(gain: str, name: str) -> Callable[[ShelfFigures], float | None]:
    return lambda figures: getattr(getattr(figures.shop_status, gain, None), name, None)


# Name, type, help, and the value for a shelf, or None while there is none.
_BY_SHELF: tuple[tuple[str, Any, str, Callable[[ShelfFigures], float | None]], ...] = (
    (
        "expected_revenue",
        Counter,
        "Forecast revenue of learned decisions.",
        lambda f: f.report.expected_revenue,
    ),
    ("realised_revenue", Counter, "Revenue from those same decisions.", lambda f: f.report.realised_revenue),
    ("withdrawn_decisions", Counter, "Recorded, but never shown.", lambda f: f.meta.number("withdrawn")),
    ("clamped_decisions", Counter, "With a feature far out of range.", lambda f: f.meta.number("clamped")),
    (
        "unknown_context_decisions",
        Counter,
        "With a context value that the shelf has not declared.",
        lambda f: f.meta.number("unknown_context"),
    ),
    (
        "suspect_prices",
        Counter,
        "Basket lines whose price was far from the price shown.",
        lambda f: f.meta.number("suspect_prices"),
    ),
    ("units_oversold", Counter, "Bought when no stock was left.", lambda f: f.meta.number("oversold")),
    ("paused", Gauge, "1 while everyone gets the baseline offer.", lambda f: f.settings.paused),
    ("price_list_age_periods", Gauge, "Since the latest list began; below 0 until then.", _age_of_list),
    ("learning_held", Gauge, "1 while purchases have stopped.", lambda f: bool(f.report.held_since_ms)),
    ("pending_decisions", Gauge, "Decisions that still wait for feedback.", lambda f: f.meta.pending),
    ("learner_lag_outcomes", Gauge, "Outcomes that are ready but not learned.", lambda f: f.meta.backlog),
    (
        "ladder_eliminations",
        Counter,
        "Decisions in which SupCB eliminated an item.",
        lambda f: f.meta.number("eliminations"),
    ),
    (
        "snapshot_age_seconds",
        Gauge,
        "Time since the last refit.",
        lambda f: _seconds_since(f, "published_at"),
    ),
    ("uplift", Gauge, "Gain per visit over the holdout.", lambda f: f.uplift and f.uplift.estimate),
    ("uplift_low", Gauge, "Lower end of its always-valid 95% interval.", lambda f: f.uplift and f.uplift.low),
    (
        "uplift_high",
        Gauge,
        "Upper end of its always-valid 95% interval.",
        lambda f: f.uplift and f.uplift.high,
    ),
    (
        "price_gain",
        Gauge,
        "The share that prices added in the last 30 periods.",
        _of_gain("gain", "estimate"),
    ),
    ("price_gain_low", Gauge, "Lower end of its 95% interval.", _of_gain("gain", "low")),
    ("price_gain_high", Gauge, "Upper end of its 95% interval.", _of_gain("gain", "high")),
    (
        "price_uplift",
        Gauge,
        "The share gained during the category holdout.",
        _of_gain("holdout_gain", "estimate"),
    ),
    ("price_uplift_low", Gauge, "Lower end of its 95% interval.", _of_gain("holdout_gain", "low")),
    ("price_uplift_high", Gauge, "Upper end of its 95% interval.", _of_gain("holdout_gain", "high")),
    (
        "orders_stopped",
        Gauge,
        "1 while almost none of a shop's expected orders arrive.",
        lambda f: f.shop_status.state == "orders_stopped" if f.shop_status else None,
    ),
)


# These are gauges, since a cancellation or a refund lowers them. A placement has none, so sums are right.
_OF_SHOP: tuple[tuple[str, str, Callable[[ShopTotals], Decimal | int]], ...] = (
    ("orders", "Orders that are not cancelled.", lambda shop: shop.orders),
    ("units", "Units in those orders.", lambda shop: shop.units),
    ("net_revenue", "Their revenue without tax, less refunds.", lambda shop: shop.net_revenue),
    ("net_profit", "Net revenue, less the cost of goods that were kept.", lambda shop: shop.net_profit),
    ("revenue_without_cost", "Net revenue of items that had no cost.", lambda shop: shop.uncosted_revenue),
    ("listing_orders", "Orders that are credited to a decision.", lambda shop: shop.listing_orders),
    ("listing_revenue", "Net revenue that is credited to decisions.", lambda shop: shop.listing_revenue),
)


def shelf_metrics(
    shelves: Mapping[str, ShelfFigures], learners: Mapping[str, Load] | None
) -> Iterator[Metric]:
    """Yield every metric of the shelves and learners. `learners` is None if Redis could not be read."""
    yield Gauge("shelfwise_redis_up", "1 if this scrape reached Redis.", value=learners is not None)
    yield from _learner_metrics(shelves, learners or {})
    yield from _supcb_metrics(shelves)
    yield from _connection_metrics(shelves)
    set_aside = Counter(
        "shelfwise_set_aside_outcomes", "Not learned from, or not whole.", labels=["shelf", "cause"]
    )
    for shelf, figures in shelves.items():
        for cause, count in figures.report.set_aside.items():
            set_aside.add_metric([shelf, cause], count)
    yield set_aside
    for name, description, for_shop in _OF_SHOP:
        gauge = Gauge(f"shelfwise_shop_{name}", description, labels=["shelf"])
        for shelf, figures in shelves.items():
            if not figures.settings.catalog_from:
                gauge.add_metric([shelf], float(for_shop(figures.shop)))
        yield gauge
    for name, kind, description, for_mode in _BY_MODE:
        family = kind(f"shelfwise_{name}", description, labels=["shelf", "mode"])
        for shelf, figures in shelves.items():
            for mode in sorted({figures.settings.mode, *figures.meta.by_label("decisions")}):
                family.add_metric([shelf, mode], float(for_mode(figures, mode)))
        yield family
    for name, kind, description, for_shelf in _BY_SHELF:
        family = kind(f"shelfwise_{name}", description, labels=["shelf"])
        for shelf, figures in shelves.items():
            if (value := for_shelf(figures)) is not None:
                family.add_metric([shelf], value)
        yield family


def never_falling(
    families: Iterable[Metric], shelves: Mapping[str, ShelfFigures], highest: dict[tuple[object, ...], float]
) -> Iterator[Metric]:
    """Keep each counter at its highest value.

    A failover can undo scraped writes, and Prometheus would see a reset.
    """
    for family in families:
        for index, sample in enumerate(family.samples if family.type == "counter" else ()):
            shelf = sample.labels["shelf"]
            series = shelf, shelves[shelf].meta.fields.get("life"), sample.name, *sample.labels.values()
            highest[series] = max(sample.value, highest.get(series, 0.0))
            family.samples[index] = sample._replace(value=highest[series])
        yield family


def _learner_metrics(shelves: Mapping[str, ShelfFigures], learners: Mapping[str, Load]) -> Iterator[Metric]:
    active = Gauge("shelfwise_learner_active", "1 while a learner is there for the shelf.", labels=["shelf"])
    for shelf, figures in shelves.items():
        active.add_metric([shelf], bool(learners) or figures.meta.number("lease_until") > figures.meta.now_ms)
    taken = Gauge(
        "shelfwise_learner_shelves", "Shelves that it refitted in the last minute.", labels=["learner"]
    )
    load = Gauge(
        "shelfwise_learner_load_seconds", "Processor time to refit each of those.", labels=["learner"]
    )
    for name, learner_load in learners.items():
        taken.add_metric([name], learner_load.shelves)
        load.add_metric([name], learner_load.seconds)
    yield from (active, taken, load)


def _connection_metrics(shelves: Mapping[str, ShelfFigures]) -> Iterator[Metric]:
    faults = Gauge("shelfwise_connection_fault", "1 if the last sync failed so.", labels=["shelf", "fault"])
    age = Gauge("shelfwise_connection_age_seconds", "Time since all orders were read.", labels=["shelf"])
    changed = Gauge("shelfwise_connection_changed_prices", "Items with a written price.", labels=["shelf"])
    unwritten = Gauge(
        "shelfwise_connection_unwritten_prices", "Items that wait for a write.", labels=["shelf"]
    )
    for shelf, figures in shelves.items():
        if figures.connection:
            connection, sync, *_ = figures.connection
            for fault in get_args(Fault):
                faults.add_metric([shelf, fault], sync.fault == fault)
            age.add_metric(
                [shelf], (figures.meta.now_ms - (sync.synced_ms or connection.connected_ms)) / 1000
            )
            changed.add_metric([shelf], sync.changed_prices)
            unwritten.add_metric([shelf], sync.unwritten_prices)
    yield from (faults, age, changed, unwritten)


def _supcb_metrics(shelves: Mapping[str, ShelfFigures]) -> Iterator[Metric]:
    outcomes = Gauge("shelfwise_bin_outcomes", "Learned outcomes in each bin.", labels=["shelf", "bin"])
    left = Gauge("shelfwise_ladder_items_left", "For an anonymous customer.", labels=["shelf", "level"])
    steps = Counter(
        "shelfwise_ladder_decisions", "By the step at which they ended.", labels=["shelf", "step"]
    )
    for shelf, figures in shelves.items():
        for entry in bins_of(figures.snapshot):
            outcomes.add_metric([shelf, str(entry["bin"])], entry["observations"])
        for level, survivors in enumerate(figures.decider.survivors_by_level):
            left.add_metric([shelf, str(level)], len(survivors.rows))
        for step, count in figures.steps.items():
            steps.add_metric([shelf, step], count)
    yield from (outcomes, left, steps)
