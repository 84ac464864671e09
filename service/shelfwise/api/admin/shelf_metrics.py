"""Metrics that are read from Redis at each scrape: exact, and the same on every replica."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from shelfwise.api.admin.figures import Figures, bins_of

Counter, Gauge = CounterMetricFamily, GaugeMetricFamily


def _counter(name: str) -> Callable[[Figures, str], int]:
    return lambda figures, mode: figures.meta.number(f"{name}:{mode}")


def _profit(figures: Figures, mode: str) -> Decimal:
    return figures.meta.money("revenue", mode) - figures.meta.money("cost", mode)


# Name, type, help, and the value for one mode.
_BY_MODE: tuple[tuple[str, Any, str, Callable[[Figures, str], Decimal | int]], ...] = (
    ("revenue", Counter, "Revenue from reported purchases.", lambda f, mode: f.meta.money("revenue", mode)),
    ("profit", Gauge, "Cumulative revenue less cost. A sale below cost lowers it.", _profit),
    ("decisions", Counter, "Recorded decisions.", _counter("decisions")),
    ("conversions", Counter, "Decisions that ended in a purchase.", _counter("purchases")),
    ("feedback_late", Counter, "Reports that came after the wait.", _counter("late")),
    ("feedback_duplicate", Counter, "Reports that repeated an earlier one.", _counter("duplicates")),
)


def _seconds_since(figures: Figures, field: str) -> float | None:
    moment = figures.meta.number(field)
    return (figures.meta.now_ms - moment) / 1000 if moment else None


# Name, type, help, and the value for a shelf, or None while there is none.
_BY_SHELF: tuple[tuple[str, Any, str, Callable[[Figures], float | None]], ...] = (
    (
        "expected_revenue",
        Counter,
        "Forecast revenue of learned decisions.",
        lambda f: f.report.expected_revenue,
    ),
    ("realised_revenue", Counter, "Revenue from those same decisions.", lambda f: f.report.realised_revenue),
    ("pending_decisions", Gauge, "Decisions that still wait for feedback.", lambda f: f.meta.pending),
    ("learner_lag_outcomes", Gauge, "Outcomes that are ready but not learned.", lambda f: f.meta.unlearned),
    (
        "learner_active",
        Gauge,
        "1 while a learner holds the shelf's lease.",
        lambda f: f.meta.number("lease_until") > f.meta.now_ms,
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
)


def shelf_metrics(shelves: Mapping[str, Figures], redis_is_up: bool) -> Iterator[Metric]:
    yield Gauge("shelfwise_redis_up", "1 if this scrape reached Redis.", value=redis_is_up)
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
    family = Gauge("shelfwise_bin_outcomes", "Learned outcomes in each bin.", labels=["shelf", "bin"])
    for shelf, figures in shelves.items():
        for entry in bins_of(figures.snapshot):
            family.add_metric([shelf, str(entry["bin"])], entry["observations"])
    yield family
