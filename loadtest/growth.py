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
from shelfwise.api.admin.editing import put_shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import Visit, shop
from shelfwise.store import parts
from shelfwise.store.embedded import EmbeddedRedis
from shelfwise.store.keys import key_of, keys_of
from shelfwise.store.link import Link
from shelfwise.store.records import NO_REQUEST, Envelope, pack_record
from shelfwise.store.shelves import save_definition
from shelfwise.tutoring.tutor import Tutor

_BATCH = 5_000
_AGES = (200_000, 2_000_000)


def log_entry(decider: Decider, here: Visit, rng: np.random.Generator) -> bytes:
    """One customer's decision and choice, as Redis would queue them for the learner."""
    decision, shelf = decider.decide(decider.anyone, rng), decider.shelf
    chosen = shop(here.demand, decision.rows, decision.table, rng.random())[0]
    envelope = Envelope(
        bytes(8), NO_REQUEST, shelf.settings.mode, NO_EXPERIMENT, 0, 0, 0, shelf.encoder.layout
    )
    record = pack_record(envelope, decision, [shelf.ids[each] for each in decision.rows.tolist()])
    return b"d" + bytes([255 if chosen == NO_PURCHASE else chosen]) + bytes(8) + record


async def age(link: Link, mode: str) -> None:
    """Outcomes go straight into the log, and the real learner takes them from there."""
    document, here = store_world(mode=mode)
    await save_definition(link, mode, None, put_shelf(json.dumps(document).encode(), None).revision)
    tutor, rng, seconds, figures = Tutor(link, mode, 3600), np.random.default_rng(1000), [], []
    seen = 0
    while seen < _AGES[-1]:
        snapshot = parts.snapshot_in((await parts.read(link, mode, parts.SERVING)).parts())
        decider, count = Decider(here.shelf, snapshot), min(max(10, seen // 20), _BATCH - seen % _BATCH)
        entries = [log_entry(decider, here, rng) for _ in range(count)]
        await link.command("RPUSH", key_of(mode, "log"), *entries)
        started, seen = time.perf_counter(), seen + len(entries)
        await tutor.learn(await tutor.claim(60))
        seconds.append(time.perf_counter() - started)
        if seen in _AGES:
            size = sum(
                [await link.command("MEMORY", "USAGE", key, "SAMPLES", 0) or 0 for key in keys_of(mode)]
            )
            figures.append((1000 * np.median(seconds[-15:]), size / 2**20))
    beliefs = [
        snapshot.fit,
        *(belief for level in snapshot.levels for belief in (level.guide, level.own) if belief),
    ]
    finite = all(np.isfinite(each.mean).all() and np.isfinite(each.factor.root).all() for each in beliefs)
    cells = (f"{old:.1f} → {new:.1f} ({new / old:.2f}×)" for old, new in zip(*figures, strict=True))
    row(mode, *cells, finite)


async def main(url: str) -> None:
    link = Link(url, timeout=30)
    header("200,000 → 2,000,000 outcomes", "ms to read, refit and publish 5,000", "MB in Redis", "all finite")
    for mode in ("thompson", "supcb"):
        await age(link, mode)
    await link.close()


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
