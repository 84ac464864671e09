"""The speed and memory of orders: python -m loadtest.orders [section ...]

The section `release` compares /decide with another checkout's, which RELEASE names.
"""

import asyncio
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from redis import Redis

from loadtest.servers import Shelfwise
from loadtest.tables import chosen, header, row
from loadtest.throughput import quartiles, real_request, trained_shelf, wrk
from loadtest.traffic import CONTEXT, Connection, open_catalogue, open_store
from shelfwise.store.embedded.server import running_url
from shelfwise.store.keys import key_of

ROUNDS = 7
_BODIES = 16_000  # more than one second can use
Body = Callable[[dict[str, Any], int], dict[str, Any]]


def _decisions(server: Shelfwise, shelf: str, count: int) -> list[dict[str, Any]]:
    """Make a decision for each of `count` new customers."""
    customers = [f"{time.monotonic_ns()}-{number}" for number in range(count)]
    made = []

    async def ask() -> None:
        connection = Connection(server.port)
        while customers:
            request = {"shelf": shelf, "customer_id": customers.pop()}
            made.append({**request, **(await connection.post("/decide", request))[1]})
        await connection.close()

    async def ask_together() -> None:
        await asyncio.gather(*(ask() for _ in range(32)))

    asyncio.run(ask_together())
    return made


def _feedback(decision: dict[str, Any], number: int) -> dict[str, Any]:
    return {"decision_id": decision["decision_id"], "item_id": decision["offers"][0]["item_id"]}


def _mixed_feedback(decision: dict[str, Any], number: int) -> dict[str, Any]:
    return _feedback(decision, number) | ({"item_id": None} if number % 3 else {})


def _order(decision: dict[str, Any], number: int) -> dict[str, Any]:
    now = datetime.now(UTC).isoformat()
    lines = [{"item_id": decision["offers"][0]["item_id"], "quantity": 1, "total": 16.81}]
    named = {"order_id": decision["decision_id"], "customer_id": decision["customer_id"]}
    return {"shelf": decision["shelf"], **named, "placed_at": now, "updated_at": now, "lines": lines}


def _mixed_order(decision: dict[str, Any], number: int) -> dict[str, Any]:
    return _order(decision, number) | ({"customer_id": f"other-{number}"} if number % 3 else {})


def rates(directory: Path) -> None:
    """Each round sends each kind of request for a second, about decisions of its own."""
    kinds: dict[str, tuple[str, str, Body]] = {
        "`/feedback`, a third of them purchases": ("alone", "/feedback", _mixed_feedback),
        "`/feedback`, all purchases": ("alone", "/feedback", _feedback),
        "`/orders`, a third of them credited": ("alone", "/orders", _mixed_order),
        "`/orders`, all credited": ("alone", "/orders", _order),
        "`/orders`, all credited to a placement": ("placement", "/orders", _order),
    }
    found = np.empty((ROUNDS, len(kinds)))
    with Shelfwise(directory, "--no-learner") as server:
        for each in found:
            for shelf in ("alone", "source"):
                open_store(server, shelf, mode="thompson")
            placement = {"catalog_from": "source", "max_items": 5, "mode": "thompson"}
            server.http.put("/shelves/placement", json=placement).raise_for_status()
            for index, (shelf, path, body) in enumerate(kinds.values()):
                bodies = [
                    body(made, number) for number, made in enumerate(_decisions(server, shelf, _BODIES))
                ]
                load = wrk(server.port, path, bodies, seconds=1)
                if load.failures or load.requests > _BODIES:
                    raise RuntimeError(f"requests to {path} failed, or ran out and were repeated: {load}")
                each[index] = load.per_second
            for shelf in ("placement", "source", "alone"):
                server.http.delete(f"/shelves/{shelf}").raise_for_status()
    header("request", "a second", "÷ the first row", "÷ the second row")
    for label, column in zip(kinds, found.T, strict=True):
        row(
            label,
            f"{np.median(column):,.0f}",
            quartiles(column / found[:, 0]),
            quartiles(column / found[:, 1]),
        )


def memory(directory: Path) -> None:
    def two_lines(decision: dict[str, Any], number: int) -> dict[str, Any]:
        order = _order(decision, number)
        return order | {"customer_id": None, "lines": [*order["lines"], {"item_id": "item-1", "total": 9.5}]}

    def kept(shelf: str, *roles: str) -> int:
        return sum(redis.memory_usage(key_of(shelf, role), samples=0) or 0 for role in roles)

    count = 5_000
    kinds = {
        "an order of two lines": ("/orders", two_lines),
        "an order of one line that is credited": ("/orders", _order),
        "a purchase sent to `/feedback`": ("/feedback", _feedback),
    }
    header("Redis bytes for", "in the books", "in the sale of its decision")
    with Shelfwise(directory) as server, Redis.from_url(running_url(server.data_dir)) as redis:
        for index, (label, (path, body)) in enumerate(kinds.items()):
            open_store(server, shelf := f"shop-{index}", mode="thompson")
            for number, made in enumerate(_decisions(server, shelf, count)):
                server.http.post(path, json=body(made, number)).raise_for_status()
            row(
                label,
                round(kept(shelf, "orders", "order_times") / count),
                round(kept(shelf, "sales") / count),
            )
        print(f"\nRedis bytes for each customer with a decision: {kept(shelf, 'customers') / count:.0f}")


def release(directory: Path) -> None:
    """Rounds alternate between this checkout's server and the other's, in a random order."""
    if "RELEASE" not in os.environ:
        print("Set RELEASE to the folder of another checkout, to compare /decide with it.")
        return
    environment = {"PYTHONPATH": str(Path(os.environ["RELEASE"], "service"))}
    rng = np.random.default_rng(0)
    with Shelfwise(directory / "other", environment=environment) as other:
        trained_shelf(other, "100", context=CONTEXT)
        trained_shelf(other, "5000", partial(open_catalogue, items=5_000), context=CONTEXT)
    # The time of a decision depends on what was learned, so both servers start from the same data.
    shutil.copytree(other.data_dir, directory / "this" / other.data_dir.name)
    header("real request", "this ÷ the other", "this, a second", "the other")
    with (
        Shelfwise(directory / "this", "--no-learner") as this,
        Shelfwise(directory / "other", "--no-learner", environment=environment) as other,
    ):
        for items, field in product((100, 5_000), ("exclude", "candidates")):
            bodies = [{"shelf": str(items), **real_request(rng, items, field)} for _ in range(200)]
            found = np.empty((31, 2))
            for each in found:
                for side in rng.permutation(2):
                    each[side] = wrk((this, other)[side].port, "/decide", bodies, seconds=1).per_second
            medians = (f"{rate:,.0f}" for rate in np.median(found, axis=0))
            row(f"{items:,} items, {field}", quartiles(found[:, 0] / found[:, 1]), *medians)


if __name__ == "__main__":
    for section in chosen({each.__name__: each for each in (rates, memory, release)}, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            section(Path(folder))
