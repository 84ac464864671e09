"""Refit time and stored size as a shelf ages: python -m loadtest.growth"""

import asyncio
import json
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.tables import header, row
from loadtest.traffic import store_world
from shelfwise.api.admin.editing import put_shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import shop
from shelfwise.store import parts
from shelfwise.store.embedded import EmbeddedRedis
from shelfwise.store.keys import keys_of
from shelfwise.store.link import Link
from shelfwise.store.records import NO_EXPERIMENT, NO_REQUEST, Envelope, pack_record
from shelfwise.store.shelves import save_definition
from shelfwise.tutoring.tutor import Tutor

_BATCH = 5_000
_CHECKPOINTS = (200_000, 2_000_000)


async def age(link: Link, mode: str) -> None:
    """Outcomes go straight into the log, and the real learner takes them from there."""
    document, here = store_world(mode=mode)
    await save_definition(link, mode, None, put_shelf(json.dumps(document).encode(), None).revision)
    tutor, rng, seconds, figures = Tutor(link, mode, 3600), np.random.default_rng(1000), [], []
    envelope, seen = Envelope(bytes(8), NO_REQUEST, mode, NO_EXPERIMENT, 0, 0, 0), 0
    while seen < _CHECKPOINTS[-1]:
        snapshot = parts.snapshot_in((await parts.read(link, mode, parts.SERVING)).parts())
        decider, entries = Decider(here.shelf, snapshot), []
        for chance in rng.random(min(max(10, seen // 20), _BATCH - seen % _BATCH)):
            decision = decider.decide(decider.anyone, rng)
            chosen = shop(here.demand, decision.rows, decision.table, chance)[0]
            record = pack_record(
                envelope, decision, [here.shelf.ids[each] for each in decision.rows.tolist()]
            )
            entries.append(b"d" + bytes([255 if chosen == NO_PURCHASE else chosen]) + bytes(8) + record)
        await link.command("RPUSH", keys_of(mode)[6], *entries)
        started, seen = time.perf_counter(), seen + len(entries)
        await tutor.learn(await tutor.claim(60))
        seconds.append(time.perf_counter() - started)
        if seen in _CHECKPOINTS:
            size = sum(
                [await link.command("MEMORY", "USAGE", key, "SAMPLES", 0) or 0 for key in keys_of(mode)]
            )
            figures.append((1000 * np.median(seconds[-15:]), size / 2**20))
    beliefs = [snapshot.fit, *(belief for level in snapshot.levels for belief in (level.guide, level.own))]
    finite = all(np.isfinite(each.mean).all() and np.isfinite(each.root).all() for each in beliefs)
    cells = (f"{old:.1f} → {new:.1f} ({new / old:.2f}×)" for old, new in zip(*figures, strict=True))
    row(mode, *cells, finite)


async def main(url: str) -> None:
    link = Link(url, timeout=30)
    header("200,000 → 2,000,000 outcomes", "ms to read, refit and publish 5,000", "MB in Redis", "all finite")
    for mode in ("thompson", "supcb"):
        await age(link, mode)
    await link.close()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as directory,
        closing(EmbeddedRedis(Path(directory))) as redis,
        threadpool_limits(1),
    ):
        redis.start()
        asyncio.run(main(redis.url))
