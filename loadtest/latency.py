"""Percentiles of the time that a decision takes: python -m loadtest.latency [section ...]"""

import json
import secrets
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from loadtest.open_loop import arrivals, latencies
from loadtest.servers import Shelfwise, eventually
from loadtest.tables import chosen, header, row
from loadtest.throughput import FRESH_ID, empty_route, real_request, trained_shelf, wrk
from loadtest.traffic import CONTEXT, open_catalogue, open_store

ROUNDS = 3
SECONDS = 10
PERCENTILES = (50, 99, 99.9)
COLUMNS = (*(f"p{each}, ms" for each in PERCENTILES), "refused")
DECISIONS_PER_ORDER = 20
CUSTOMERS = 20_000  # so many that none is set aside for repeated views
# Silence closes a decision within a second, so the learner refits all through the run.
AT_WORK = {
    "feedback_wait_seconds": 1,
    "hold_when_silent": False,
    "pricing": "posted",
    "price_period_seconds": 5,
}


def _milliseconds(
    port: int, path: str, bodies: list[dict[str, Any]], per_second: float, rng: np.random.Generator
) -> np.ndarray:
    """Time these requests. After every so many decisions, the latest one's first item is ordered."""
    texts = [json.dumps(each).encode() for each in bodies]
    run = secrets.token_hex(4).encode()
    orders = []

    def next_request(number: int, latest: bytes) -> tuple[bytes, bytes]:
        fresh_id = b"%b%08d" % (run, number)
        if number % DECISIONS_PER_ORDER or b'"offers":[{' not in latest:
            return path.encode(), texts[number % len(texts)].replace(FRESH_ID.encode(), fresh_id)
        orders.append(number)
        decision = json.loads(latest)
        line = {"item_id": decision["offers"][0]["item_id"], "decision_id": decision["decision_id"]}
        order = {"shelf": decision["shelf"], "order_id": fresh_id.decode(), "lines": [line]}
        return b"/orders", json.dumps(order).encode()

    return 1000 * np.delete(latencies(port, arrivals(per_second, SECONDS, rng), next_request), orders)


def _wait_until_learned(server: Shelfwise, shelf: str) -> None:
    no_lag = f'shelfwise_learner_lag_outcomes{{shelf="{shelf}"}} 0'
    eventually(lambda: not server.stats(shelf)["pending"] and no_lag in server.http.get("/metrics").text, 120)


def _cells(times: np.ndarray) -> list[str]:
    percentiles = np.percentile(times, PERCENTILES, method="higher")
    return [*(f"{each:.1f}" for each in percentiles), f"{np.isinf(times).mean():.2%}"]


def _at_half_load(
    port: int, path: str, bodies: list[dict[str, Any]], settle: Callable[[], None] = lambda: None
) -> tuple[float, np.ndarray]:
    """Find a route's peak rate with wrk, and send it half of that. Return that rate and the times."""
    settle()
    rate = wrk(port, path, bodies, seconds=3).per_second / 2
    settle()
    return rate, _milliseconds(port, path, bodies, rate, np.random.default_rng(0))


def _progress(server: Shelfwise, shelf: str) -> np.ndarray:
    """Count the refits, and the lists that changed a price."""
    changes = server.http.get(f"/shelves/{shelf}/prices").raise_for_status().json()["history"]
    return np.array([server.model(shelf)["version"], len(changes)])


def half_load(server: Shelfwise) -> None:
    """The real request and the empty route take turns."""
    rng = np.random.default_rng(0)
    header("route", "a second", *COLUMNS, "p99 ÷ the empty route's", "refits", "lists")
    with empty_route(server) as port:
        for items, open_shelf in ((100, open_store), (5_000, partial(open_catalogue, items=5_000))):
            trained_shelf(server, shelf := str(items), open_shelf, context=CONTEXT)
            bodies = [{"shelf": shelf, **real_request(rng, items, "exclude")} for _ in range(CUSTOMERS)]
            while_idle = [_at_half_load(server.port, "/decide", bodies)]  # every decision is still open
            server.http.patch(f"/shelves/{shelf}", json=AT_WORK).raise_for_status()
            settle = partial(_wait_until_learned, server, shelf)
            ours, empty, work = [], [], 0
            for _ in range(ROUNDS):
                empty.append(_at_half_load(port, "/empty", bodies, settle))
                before = _progress(server, shelf)
                ours.append(_at_half_load(server.port, "/decide", bodies, settle))
                work += _progress(server, shelf) - before
            server.http.delete(f"/shelves/{shelf}").raise_for_status()

            empty_p99 = np.percentile(np.concatenate([times for _, times in empty]), 99)
            for label, rounds, counts in (
                ("empty", empty, ("", "")),
                (f"{items:,} items, with an idle learner", while_idle, ("", "")),
                (f"{items:,} items", ours, work),
            ):
                rates, times = zip(*rounds, strict=True)
                times = np.concatenate(times)
                ratio = np.percentile(times, 99) / empty_p99
                row(label, f"{median(rates):,.0f}", *_cells(times), f"{ratio:.1f}", *counts)


def neighbours(server: Shelfwise) -> None:
    """A small shelf gets 500 decisions a second, while the same server does heavy work for a large one."""
    rng = np.random.default_rng(0)
    trained_shelf(server, "small", context=CONTEXT)
    server.http.patch("/shelves/small", json=AT_WORK).raise_for_status()
    bodies = [{"shelf": "small", **real_request(rng, 100, "exclude")} for _ in range(CUSTOMERS)]
    items = [
        {"id": f"i{n}", "price": 9, "min_price": 5, "max_price": 15, "features": {"x": n % 997}}
        for n in range(100_000)
    ]
    server.http.put("/shelves/large", json={"max_items": 10, "items": items}).raise_for_status()
    rows = "".join(f"{n // 4},i{n % 100_000},{5 + n % 9},{int(n % 12 == 0)}\n" for n in range(3_000_000))
    history = f"decision_id,item_id,price,chosen\n{rows}".encode()
    jobs = {
        "nothing": lambda: None,
        "decisions among 100,000 items, as fast as they go": lambda: wrk(
            server.port, "/decide", [{"shelf": "large", "exclude": ["i1"]}], connections=4, seconds=SECONDS
        ),
        "an import of 3,000,000 rows": lambda: server.http.post(
            "/shelves/large/history", content=history
        ).raise_for_status(),
    }
    header("meanwhile", *COLUMNS)
    with ThreadPoolExecutor(1) as pool:
        for label, job in jobs.items():
            running = pool.submit(job)
            row(label, *_cells(_milliseconds(server.port, "/decide", bodies, 500, rng)))
            running.result()


def overload(server: Shelfwise) -> None:
    open_store(server, "small")
    flood = wrk(server.port, "/decide", [{"shelf": "small"}], connections=900, seconds=3)
    print(
        f"\n900 connections: {flood.failures / flood.requests:.0%} refused, "
        f"median {flood.median_ms:.0f} ms, p99 {flood.p99_ms:.0f} ms"
    )


if __name__ == "__main__":
    for section in chosen({each.__name__: each for each in (half_load, neighbours, overload)}, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as directory, Shelfwise(Path(directory)) as running:
            section(running)
