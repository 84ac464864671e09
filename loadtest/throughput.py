"""HTTP throughput by wrk: python -m loadtest.throughput [section ...]"""

import asyncio
import json
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from redis import Redis

from loadtest.servers import Process, Shelfwise, eventually, free_port
from loadtest.tables import chosen, header, row
from loadtest.traffic import CONTEXT, Shoppers, open_catalogue, open_store, random_context
from shelfwise.simulation.world import Visit
from shelfwise.store.embedded.server import running_url

SECONDS = 2
ROUNDS = 11
FRESH_ID = "#" * 16  # see post.lua


class Load(NamedTuple):
    requests: int
    per_second: float
    median_ms: float
    p99_ms: float
    failures: int


def wrk(
    port: int,
    path: str,
    bodies: Sequence[Any],
    connections: int = 32,
    seconds: int = SECONDS,
    options: Sequence[str] = (),
) -> Load:
    with tempfile.NamedTemporaryFile("w") as file:
        print(*map(json.dumps, bodies), sep="\n", file=file, flush=True)
        script = Path(__file__).with_name("post.lua")
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", script, *options]
        command += [f"http://127.0.0.1:{port}", "--", path, file.name, secrets.token_hex(4)]
        output = subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout
    requests, micros, median, p99, failures = map(int, output.split("RESULT")[1].split())
    return Load(requests, requests / micros * 1e6, median / 1000, p99 / 1000, failures)


def real_request(rng: np.random.Generator, items: int, field: str) -> dict[str, Any]:
    """A shelf with fewer than 200 items is sent all of them as candidates."""
    named = [f"item-{row}" for row in rng.permutation(items)[: 3 if field == "exclude" else 200]]
    return {
        "request_id": FRESH_ID,
        "customer_id": f"c-{rng.integers(10**9)}",
        **random_context(rng),
        field: named,
    }


def _overrides(rng: np.random.Generator, items: int, features: int) -> dict[str, Any]:
    names = [f"x{index + 1}" for index in range(features)]
    rows = rng.permutation(100)[:items]
    return {
        "item_features": {f"item-{n}": {name: round(rng.uniform(-1, 1), 3) for name in names} for n in rows}
    }


def trained_shelf(
    server: Shelfwise, shelf: str, open_shelf: Callable[..., Visit] = open_store, **settings: Any
) -> Shoppers:
    """Create a shelf that has learned from 20,000 customers."""
    shoppers = Shoppers(server.port, shelf, open_shelf(server, shelf, **settings))
    if "context" in settings:
        shoppers.describe = random_context
    asyncio.run(shoppers.send(20_000))
    eventually(lambda: server.model(shelf)["observations"] == 20_000)
    return shoppers


@contextmanager
def empty_route(beside: Shelfwise) -> Iterator[int]:
    """Start the empty route, and yield its port."""
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "--app-dir",
        Path(__file__).parent,
        "empty_app:app",
        "--port",
        port,
    ]
    options = ["--no-access-log", "--no-proxy-headers", "--no-server-header", "--timeout-keep-alive", 75]
    with Process([*command, *options], beside.log.with_name("empty.log")):
        yield port


def _rate(port: int, path: str, bodies: Sequence[Any], **options: Any) -> float:
    """Return the requests a second of a load in which none failed."""
    if (load := wrk(port, path, bodies, **options)).failures:
        raise RuntimeError(f"requests to {path} failed: {load}")
    return load.per_second


def _alternate(*measurements: Callable[[], float], rounds: int = ROUNDS) -> np.ndarray:
    """Take the measurements in turns, and return one row of results for each."""
    return np.transpose([[measure() for measure in measurements] for _ in range(rounds)])


def ratios(server: Shelfwise) -> None:
    """Each figure is the median of rounds that alternate with the empty route."""
    rng = np.random.default_rng(0)
    header("request", "mode", "× empty route", "a second", "empty route")

    def compare(label: str, mode: str, bodies: Sequence[Any]) -> None:
        ours, empty = _alternate(
            partial(_rate, server.port, "/decide", bodies, seconds=1),
            partial(_rate, port, "/empty", bodies, seconds=1),
        )
        row(label, mode, quartiles(ours / empty), f"{np.median(ours):,.0f}", f"{np.median(empty):,.0f}")

    with empty_route(server) as port:
        trained_shelf(server, "100", context=CONTEXT)
        trained_shelf(server, "5000", partial(open_catalogue, items=5_000), context=CONTEXT)
        for mode in ("supcb", "thompson"):
            for shelf in ("100", "5000"):
                server.http.patch(f"/shelves/{shelf}", json={"mode": mode}).raise_for_status()
                for field in ("exclude", "candidates"):
                    bodies = [{"shelf": shelf, **real_request(rng, int(shelf), field)} for _ in range(200)]
                    compare(f"real, {shelf} items, {field}", mode, bodies)
            compare("plain", mode, [{"shelf": "100"}])
            bodies = [{"shelf": "100", **_overrides(rng, 10, 1)} for _ in range(200)]
            compare("1 feature of 10 items", mode, bodies)


def fast_path(server: Shelfwise) -> None:
    """The same worker takes the same requests by each of its two HTTP paths, in turns."""
    rng = np.random.default_rng(0)
    by_asgi = ["-H", "Expect: nothing"]  # the fast path leaves a request with this header to uvicorn
    header("request, 100 items", "fast path ÷ ASGI path")
    trained_shelf(server, "100", context=CONTEXT)
    real = [{"shelf": "100", **real_request(rng, 100, "exclude")} for _ in range(200)]
    for label, path, bodies, rounds in (
        ("real", "/decide", real, 60),
        ("only the shelf's name", "/decide", [{"shelf": "100"}], ROUNDS),
        ("20 prices", "/prices", [{"shelf": "100", "item_ids": [f"item-{n}" for n in range(20)]}], ROUNDS),
    ):
        if path == "/prices":
            server.http.patch("/shelves/100", json={"pricing": "posted"}).raise_for_status()
        rate = partial(_rate, server.port, path, bodies, seconds=1)
        fast, asgi = _alternate(rate, partial(rate, options=by_asgi), rounds=rounds)
        row(label, quartiles(fast / asgi))


def posted(server: Shelfwise) -> None:
    """One shelf takes each pricing in turn, in an order drawn for each round."""
    rng = np.random.default_rng(0)
    header(
        "request", "items", "posted ÷ per_decision", "per_customer ÷ per_decision", "per_decision, a second"
    )

    def rate(shelf: str, path: str, bodies: Sequence[Any], **settings: Any) -> float:
        server.http.patch(f"/shelves/{shelf}", json=settings).raise_for_status()
        return _rate(server.port, path, bodies)

    with empty_route(server) as port:
        for items, open_shelf in ((100, open_store), (5_000, partial(open_catalogue, items=5_000))):
            trained_shelf(server, shelf := str(items), open_shelf, context=CONTEXT)
            for field in ("exclude", "candidates"):
                bodies = [{"shelf": shelf, **real_request(rng, items, field)} for _ in range(200)]
                kinds = ("per_decision", "posted", "per_customer")
                rates = np.empty((ROUNDS, len(kinds)))
                for each in rates:
                    for kind in rng.permutation(len(kinds)):
                        each[kind] = rate(shelf, "/decide", bodies, pricing=kinds[kind])
                shares = map(quartiles, (rates[:, 1:] / rates[:, :1]).T)
                row(f"real, {field}", f"{items:,}", *shares, f"{np.median(rates[:, 0]):,.0f}")

        header("/prices for 20 of 5,000 items", "× empty route", "a second")
        ids = ([f"item-{each}" for each in rng.permutation(5_000)[:20]] for _ in range(200))
        bodies = [{"shelf": "5000", "customer_id": f"c-{n}", "item_ids": each} for n, each in enumerate(ids)]
        for pricing in ("posted", "per_customer"):
            ours, empty = _alternate(
                partial(rate, "5000", "/prices", bodies, pricing=pricing),
                partial(_rate, port, "/empty", bodies),
            )
            row(pricing, quartiles(ours / empty), f"{np.median(ours):,.0f}")


def quartiles(ratios: np.ndarray) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(ratios, [0.5, 0.25, 0.75]))


def memory(server: Shelfwise) -> None:
    header("Redis bytes for each decision, K = 5", "open", "with a request_id")
    with Redis.from_url(running_url(server.data_dir)) as redis:
        sizes = []
        for shelf, bodies in (
            ("plain", [{}]),
            ("named", [{"request_id": FRESH_ID}]),
        ):
            open_store(server, shelf, mode="thompson")
            before = redis.info()["used_memory"]
            wrk(server.port, "/decide", [{"shelf": shelf, **body} for body in bodies], seconds=5)
            sizes.append(round((redis.info()["used_memory"] - before) / server.stats(shelf)["decisions"]))
        row("`store`", *sizes)

        def processor_seconds() -> float:
            return sum(redis.info()[f"used_cpu_{kind}"] for kind in ("sys", "user"))

        before = processor_seconds()
        shoppers = Shoppers(server.port, "whole", open_store(server, "whole"))
        asyncio.run(shoppers.send(30_000, at_once=64))
        print(
            f"\nRedis processor time for a decision, its feedback and its learning: "
            f"{(processor_seconds() - before) / 30_000 * 1e6:.0f} µs"
        )


if __name__ == "__main__":
    for section in chosen(
        {each.__name__: each for each in (ratios, fast_path, posted, memory)}, sys.argv[1:]
    ):
        with tempfile.TemporaryDirectory() as directory, Shelfwise(Path(directory)) as running:
            section(running)
            counts = [
                line
                for line in running.http.get("/metrics").text.splitlines()
                if line.startswith("shelfwise_degraded_total")
            ]
            print(f"\nDegraded answers: {sum(float(line.split()[-1]) for line in counts):.0f}")
