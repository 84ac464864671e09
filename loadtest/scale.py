"""Refit time and stored size as the catalogue grows: python -m loadtest.scale [mode ...]"""

import json
import sys
import time

import numpy as np

from loadtest.growth import log_entry, with_redis
from loadtest.studies.shoppers import random_traffic
from loadtest.tables import header, row
from shelfwise.editing.whole_shelf import put_shelf
from shelfwise.policies.decider import Decider
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog
from shelfwise.simulation.http_shoppers import shelf_document
from shelfwise.store.codecs.definition import ARRAYS, BUCKET
from shelfwise.store.codecs.log_entries import history_entries
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import parts, shelves
from shelfwise.trainer.shelf_trainer import ShelfTrainer

SIZES = (500, 1_000, 10_000, 100_000)
_HISTORY, _BATCH, _REFITS = 80_000, 1_000, 6


async def measure(redis: RedisClient, mode: str, size: int) -> tuple[float, float, float]:
    """Return the ms of a refit, the MB stored and the MB sent by a refit.

    Nearly every item has been shown, which is the worst case.
    """
    rng = np.random.default_rng(2_000)
    name = f"{mode}-{size}"
    settings, stock = draw_catalog(CATALOG_WORLDS["real"], size, rng, {"mode": mode})
    typical_visit = stock.visit(settings)
    document = json.dumps(shelf_document(settings, stock.items)).encode()
    await shelves.save_definition(redis, name, None, put_shelf(document, None).revision)
    history = random_traffic(typical_visit, _HISTORY, rng, size=5)
    log = key_of(name, "log")
    ids = dict(zip(typical_visit.shelf.keys.tolist(), typical_visit.shelf.ids, strict=True))
    await redis.command(
        "RPUSH", log, *history_entries(history, lambda keys: [ids[key] for key in keys.tolist()])
    )
    trainer = ShelfTrainer(redis, name, 3600)
    seconds = []
    sent = []
    sizes = []
    await trainer.learn(await trainer.claim(600))

    for _ in range(_REFITS):
        decider = Decider(
            typical_visit.shelf, parts.snapshot_in((await parts.read(redis, name, parts.SERVING)).parts())
        )
        await redis.command("RPUSH", log, *(log_entry(decider, typical_visit, rng) for _ in range(_BATCH)))
        received = await _bytes_received(redis)
        started = time.perf_counter()
        await trainer.learn(await trainer.claim(600))
        seconds.append(time.perf_counter() - started)
        sent.append(await _bytes_received(redis) - received)
        sizes.append(await _model_bytes(redis, name))
    await shelves.delete_shelf(redis, name)
    return 1000 * np.mean(seconds), max(sizes) / 1e6, np.mean(sent) / 1e6


async def _model_bytes(redis: RedisClient, name: str) -> int:
    key = key_of(name, "parts")
    names = [part.decode() for part in await redis.command("HKEYS", key)]
    return sum(
        [
            await redis.command("HSTRLEN", key, part)
            for part in names
            if not part.startswith((ARRAYS, BUCKET, parts.PAST))
        ]
    )


async def _bytes_received(redis: RedisClient) -> int:
    return (await redis.command("INFO", "stats"))["total_net_input_bytes"]


async def main(url: str) -> None:
    redis = RedisClient(url, timeout=120)
    await measure(redis, "supcb", 10)  # loads the kernels
    header("mode", "items", "ms a refit", "MB of stored model", "MB written a refit")
    for mode in sys.argv[1:] or ("thompson", "supcb"):
        before = None
        for size in SIZES:
            figures = await measure(redis, mode, size)
            growth = (
                [f" ({now / then:.1f}×)" for now, then in zip(figures, before, strict=True)]
                if before
                else [""] * 3
            )
            row(
                mode,
                f"{size:,}",
                *(
                    f"{now:,.{0 if now > 50 else 2}f}{ratio}"
                    for now, ratio in zip(figures, growth, strict=True)
                ),
            )
            before = figures
    await redis.close()


if __name__ == "__main__":
    with_redis(main)
