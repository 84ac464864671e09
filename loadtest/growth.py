"""Refit time and stored size as a shelf ages: python -m loadtest.growth"""

import asyncio
import json
import tempfile
import time
from collections.abc import Callable, Coroutine
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.tables import header, row
from loadtest.traffic import store_world
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.editing.whole_shelf import put_shelf
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import Visit, simulate_choice
from shelfwise.store.codecs.decisions import NO_REQUEST, Envelope, pack_record
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.embedded.server import EmbeddedRedis
from shelfwise.store.keys import key_of, keys_of
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.shelves import save_definition
from shelfwise.trainer.shelf_trainer import ShelfTrainer

_BATCH = 5_000
_AGES = (200_000, 2_000_000)


def log_entry(decider: Decider, typical_visit: Visit, rng: np.random.Generator) -> bytes:
    """Build one customer's decision and choice, as Redis would log them for the learner."""
    decision = decider.decide(decider.anonymous, rng)
    shelf = decider.shelf
    chosen = simulate_choice(
        typical_visit.demand, decision.rows, decision.table, typical_visit.shelf.tax_factors, rng.random()
    )[0]
    envelope = Envelope(
        bytes(8), NO_REQUEST, shelf.settings.mode, NO_EXPERIMENT, 0, 0, 0, shelf.encoder.layout
    )
    record = pack_record(envelope, decision, [shelf.ids[each] for each in decision.rows.tolist()])
    return b"d" + bytes([255 if chosen == NO_PURCHASE else chosen]) + bytes(8) + record


async def age(redis: RedisClient, mode: str) -> None:
    """Outcomes go straight into the log, and the real learner takes them from there."""
    document, typical_visit = store_world(mode=mode)
    await save_definition(redis, mode, None, put_shelf(json.dumps(document).encode(), None).revision)
    trainer = ShelfTrainer(redis, mode, 3600)
    rng = np.random.default_rng(1000)
    seconds = []
    figures = []
    seen = 0
    while seen < _AGES[-1]:
        snapshot = parts.snapshot_in((await parts.read(redis, mode, parts.SERVING)).parts())
        decider = Decider(typical_visit.shelf, snapshot)
        count = min(max(10, seen // 20), _BATCH - seen % _BATCH)
        entries = [log_entry(decider, typical_visit, rng) for _ in range(count)]
        await redis.command("RPUSH", key_of(mode, "log"), *entries)
        started = time.perf_counter()
        seen = seen + len(entries)
        await trainer.learn(await trainer.claim(60))
        seconds.append(time.perf_counter() - started)
        if seen in _AGES:
            size = sum(
                [await redis.command("MEMORY", "USAGE", key, "SAMPLES", 0) or 0 for key in keys_of(mode)]
            )
            figures.append((1000 * np.median(seconds[-15:]), size / 2**20))
    posteriors = [
        snapshot.fit,
        *(
            posterior
            for level in snapshot.levels
            for posterior in (level.lower_fit, level.bin_fit)
            if posterior
        ),
    ]
    finite = all(np.isfinite(each.mean).all() and np.isfinite(each.factor.root).all() for each in posteriors)
    cells = (f"{old:.1f} → {new:.1f} ({new / old:.2f}×)" for old, new in zip(*figures, strict=True))
    row(mode, *cells, finite)


async def main(url: str) -> None:
    redis = RedisClient(url, timeout=30)
    header("200,000 → 2,000,000 outcomes", "ms to read, refit and publish 5,000", "MB in Redis", "all finite")
    for mode in ("thompson", "supcb"):
        await age(redis, mode)
    await redis.close()


def with_redis(job: Callable[[str], Coroutine[Any, Any, None]]) -> None:
    with (
        tempfile.TemporaryDirectory() as directory,
        closing(EmbeddedRedis(Path(directory))) as redis,
        threadpool_limits(1),
    ):
        redis.start()
        asyncio.run(job(redis.url))


if __name__ == "__main__":
    with_redis(main)
