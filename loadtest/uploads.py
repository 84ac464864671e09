"""The memory and time that the largest uploads take: python -m loadtest.uploads"""

import json
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil

from loadtest.servers import Shelfwise
from loadtest.tables import header, row


def _resident_mb(server: Shelfwise) -> float:
    total = 0
    for process in psutil.Process(server.process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 2**20


def _is_learning(server: Shelfwise) -> bool:
    return 'shelfwise_learner_lag_outcomes{shelf="a"} 0.0' not in server.http.get("/metrics").text


def measured(
    server: Shelfwise,
    requests: Sequence[Callable[[], httpx.Response]],
    goes_on: Callable[[], bool] = lambda: False,
) -> tuple[list[httpx.Response], float, float]:
    """Make requests at once.

    Return their answers, the seconds, and the peak memory above the idle server's.
    """
    with ThreadPoolExecutor(len(requests)) as pool:
        idle = peak = _resident_mb(server)
        started = time.monotonic()
        running = [pool.submit(each) for each in requests]
        while not all(each.done() for each in running) or goes_on():
            peak = max(peak, _resident_mb(server))
            time.sleep(0.02)
    return [each.result() for each in running], time.monotonic() - started, peak - idle


def _measure(server: Shelfwise, label: str, *requests: Callable[[], httpx.Response]) -> None:
    answers, seconds, megabytes = measured(server, requests, partial(_is_learning, server))
    row(label, ", ".join(str(each.status_code) for each in answers), f"{seconds:.1f}", f"{megabytes:,.0f}")


def main() -> None:
    items = [{"id": f"item-{n}", "price": 9, "max_price": 15, "features": {"x": n % 7}} for n in range(1_000)]
    rows = (
        f"visit-{n // 4},item-{n % 1_000},{7 + n % 500 / 100:.2f},{int(n % 37 == 0)}\n"
        for n in range(6_600_000)
    )
    history = "".join(["decision_id,item_id,price,chosen\n", *rows]).encode()
    header("upload", "answers", "seconds, until learned", "MB over the server's own, at the peak")
    with tempfile.TemporaryDirectory() as directory, Shelfwise(Path(directory)) as server:
        put = partial(server.http.put, "/shelves/a")
        put(json={"max_items": 4, "items": items}).raise_for_status()
        post = partial(server.http.post, "/shelves/a/history", content=history, timeout=600)
        _measure(server, f"a history of {len(history) / 1e6:.0f} MB", post)
        _measure(server, "two of them at once", post, post)
        for label, many in (("too many items", items * 730), ("no price", [{"id": "a"}] * 3_900_000)):
            body = json.dumps({"max_items": 4, "items": many}).encode()
            _measure(server, f"{len(body) / 1e6:.0f} MB of JSON with {label}", partial(put, content=body))


if __name__ == "__main__":
    main()
