"""The metrics that each worker counts for itself.

prometheus-client adds up the figures of several workers through files.
"""

import os
from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

_LATENCY_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class _FixedCollector(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


class Metrics:
    """These are one worker's counters and histograms."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self.degraded = Counter(
            "shelfwise_degraded", "Decisions answered without Redis.", ["shelf"], registry=self._registry
        )
        self._latency = Histogram(
            "shelfwise_request_duration_seconds",
            "Time to answer a request.",
            ["route", "status"],
            buckets=_LATENCY_BUCKETS,
            registry=self._registry,
        )
        self._series: dict[tuple[str, int], Histogram] = {}

    def observe(self, route: str, status: int, seconds: float) -> None:
        """Record a request's duration.

        `route` is a template, never a path, so that the labels stay bounded.
        """
        if (route, status) not in self._series:
            self._series[route, status] = self._latency.labels(route, status)
        self._series[route, status].observe(seconds)

    def exposition(self, shared: Iterable[Metric]) -> bytes:
        """Render the workers' metrics and the `shared` ones in Prometheus's text format."""
        scrape = CollectorRegistry()
        if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            MultiProcessCollector(scrape)  # type: ignore[no-untyped-call]
        else:
            scrape.register(_FixedCollector(list(self._registry.collect())))
        scrape.register(_FixedCollector(shared))
        return generate_latest(scrape)
