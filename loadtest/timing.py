"""Times of small jobs."""

import timeit
from collections.abc import Callable
from statistics import median


def microseconds(job: Callable[[], object], calls: int) -> float:
    job()
    return min(timeit.repeat(job, number=calls, repeat=5)) / calls * 1e6


def against(job: Callable[[], object], yardstick: Callable[[], object], rounds: int = 11) -> float:
    """Time the jobs in alternating rounds, since a shared machine's speed drifts."""
    return median(microseconds(job, 20) / microseconds(yardstick, 20) for _ in range(rounds))
