"""The cost of an edit as the catalogue grows: python -m loadtest.edits"""

import asyncio
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from loadtest.servers import Shelfwise, eventually
from loadtest.tables import header, row
from loadtest.traffic import Shoppers, open_catalogue

SIZES = (1_000, 100_000)
ROUNDS = 21


def _milliseconds(server: Shelfwise, method: str, path: str, body: object) -> tuple[float, dict]:
    started = time.perf_counter()
    answer = server.http.request(method, path, json=body).raise_for_status()
    return 1000 * (time.perf_counter() - started), answer.json()


def _decision(server: Shelfwise, size: int) -> float:
    """Time a decision among all the items. It excludes one, so that it is not served from the pool."""
    return _milliseconds(server, "POST", "/decide", {"shelf": str(size), "exclude": ["item-500"]})[0]


def _edit(server: Shelfwise, kind: str, size: int, turn: int) -> tuple[float, float, float]:
    """Time a usual decision, an edit, and the next decision. Check that the edit is obeyed."""
    price = 100 + turn
    item = f"item-{turn}"
    path = f"/shelves/{size}"
    fixed = {"price": price, "min_price": None, "max_price": None, "cost": 1}
    if kind == "one price":
        path = f"{path}/items/{item}"
        body = fixed
    elif kind == "ten items replaced":
        item = f"new-{turn}-0"
        added = [{"id": f"new-{turn}-{each}", **fixed} for each in range(10)]
        path = f"{path}/items"
        body = {"add": added, "remove": [f"item-{999 - 10 * turn - each}" for each in range(10)]}
    else:
        body = {"tolerance": 0.002 + turn / 1e6}
    usual = median(_decision(server, size) for _ in range(5))
    editing = _milliseconds(server, "PATCH", path, body)[0]
    deciding = _decision(server, size)
    _, decision = _milliseconds(server, "POST", "/decide", {"shelf": str(size), "candidates": [item]})
    if decision["offers"] != [{"item_id": item, "price": price}]:
        raise RuntimeError(f"{kind}: a decision did not obey: {decision}")
    return editing, deciding, usual


def main(server: Shelfwise) -> None:
    for size in SIZES:
        asyncio.run(Shoppers(server.port, str(size), open_catalogue(server, str(size), size)).send(100))
        eventually(lambda size=size: server.model(str(size))["observations"] == 100, 120)
    header(
        "median ms", *(f"{size:,} items" for size in SIZES), "ratio", "next decision, large", "÷ the usual"
    )
    for kind in ("one price", "a setting", "ten items replaced"):
        rounds = [[_edit(server, kind, size, turn) for size in SIZES] for turn in range(ROUNDS)]
        (small, _, _), (large, after, usual) = np.median(rounds, axis=0)
        row(kind, *(f"{each:.1f}" for each in (small, large, large / small, after, after / usual)))

    patch = partial(server.http.patch, json={"available": False})
    with ThreadPoolExecutor(50) as pool:
        for label, count in (("50 edits at once", 50), ("600, of which one rewrites the arrays", 600)):
            started = time.perf_counter()
            answers = list(pool.map(patch, (f"/shelves/{SIZES[-1]}/items/item-{n}" for n in range(count))))
            statuses = dict(Counter(each.status_code for each in answers))
            print(f"\n{label}: {time.perf_counter() - started:.1f} s, {statuses}")


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as directory,
        Shelfwise(Path(directory), "--redis-timeout", 5) as running,
    ):
        main(running)
