"""Percentiles of the time that a decision takes: python -m loadtest.latency [section ...]"""

import json
import secrets
import sys
import tempfile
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
DECISIONS_PER_ORDER = 20
# Silence closes a decision within a second, so the learner refits all through the run.
AT_WORK = {
    "feedback_wait_seconds": 1,
    "hold_when_silent": False,
    "pricing": "posted",
    "price_period_seconds": 2,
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
    eventually(lambda: server.model(shelf)["observations"] >= server.stats(shelf)["decisions"], 120)


def _cells(times: np.ndarray) -> list[str]:
    return [f"{each:.1f}" for each in np.percentile(times, PERCENTILES)]


def half_load(server: Shelfwise) -> None:
    """Each round finds a route's peak with wrk, and then sends it half of that. The two routes take turns."""
    rng = np.random.default_rng(0)
    names = (f"p{each}, ms" for each in PERCENTILES)
    header("route", "a second", *names, "p99 ÷ the empty route's", "refits", "lists")

    def measure(port: int, path: str, bodies: list[dict[str, Any]]) -> tuple[float, np.ndarray]:
        rate = wrk(port, path, bodies, seconds=3).per_second / 2
        return rate, _milliseconds(port, path, bodies, rate, rng)

    def progress(shelf: str) -> np.ndarray:
        changes = server.http.get(f"/shelves/{shelf}/prices").raise_for_status().json()["history"]
        return np.array([server.model(shelf)["version"], len(changes)])

    with empty_route(server) as port:
        for items, open_shelf in ((100, open_store), (5_000, partial(open_catalogue, items=5_000))):
            trained_shelf(server, shelf := str(items), open_shelf, context=CONTEXT)
            server.http.patch(f"/shelves/{shelf}", json=AT_WORK).raise_for_status()
            bodies = [{"shelf": shelf, **real_request(rng, items, "exclude")} for _ in range(200)]
            ours, empty, work = [], [], 0
            for _ in range(ROUNDS):
                empty.append(measure(port, "/empty", bodies))
                before = progress(shelf)
                ours.append(measure(server.port, "/decide", bodies))
                work += progress(shelf) - before
                _wait_until_learned(server, shelf)
            (rates, times), (empty_rates, empty_times) = zip(*ours, strict=True), zip(*empty, strict=True)
            times, empty_times = np.concatenate(times), np.concatenate(empty_times)
            ratio = np.percentile(times, 99) / np.percentile(empty_times, 99)
            row("empty", f"{median(empty_rates):,.0f}", *_cells(empty_times), "", "", "")
            row(f"real, {items:,} items", f"{median(rates):,.0f}", *_cells(times), f"{ratio:.1f}", *work)
            server.http.delete(f"/shelves/{shelf}").raise_for_status()


def neighbours(server: Shelfwise) -> None:
    """A small shelf gets 500 decisions a second, while the same server does heavy work for a large one."""
    rng = np.random.default_rng(0)
    trained_shelf(server, "small", context=CONTEXT)
    server.http.patch("/shelves/small", json=AT_WORK).raise_for_status()
    bodies = [{"shelf": "small", **real_request(rng, 100, "exclude")} for _ in range(200)]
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
    header("meanwhile", *(f"p{each}, ms" for each in PERCENTILES))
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
