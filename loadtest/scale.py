"""Refit time and stored size as the catalogue grows: python -m loadtest.scale [mode ...]"""

import json
import sys
import time

import numpy as np

from loadtest.growth import log_entry, with_redis
from loadtest.studies.shoppers import random_traffic
from loadtest.tables import header, row
from shelfwise.api.admin.editing import put_shelf
from shelfwise.policies.decider import Decider
from shelfwise.simulation.catalogues import CATALOGUES, draw_stock
from shelfwise.simulation.storefront import shelf_document
from shelfwise.store import parts, shelves
from shelfwise.store.definition import ARRAYS, BUCKET
from shelfwise.store.entries import history_entries
from shelfwise.store.keys import key_of
from shelfwise.store.link import Link
from shelfwise.tutoring.tutor import Tutor

SIZES = (500, 1_000, 10_000, 100_000)
_HISTORY, _BATCH, _REFITS = 80_000, 1_000, 6


async def measure(link: Link, mode: str, size: int) -> tuple[float, float, float]:
    """With nearly every item shown, which is the worst case: ms a refit, MB stored, MB sent a refit."""
    rng, name = np.random.default_rng(2_000), f"{mode}-{size}"
    settings, stock = draw_stock(CATALOGUES["real"], size, rng, {"mode": mode})
    here, document = stock.visit(settings), json.dumps(shelf_document(settings, stock.items)).encode()
    await shelves.save_definition(link, name, None, put_shelf(document, None).revision)
    history, log = random_traffic(here, _HISTORY, rng, size=5), key_of(name, "log")
    ids = dict(zip(here.shelf.keys.tolist(), here.shelf.ids, strict=True))
    await link.command(
        "RPUSH", log, *history_entries(history, lambda keys: [ids[key] for key in keys.tolist()])
    )
    tutor, seconds, sent, sizes = Tutor(link, name, 3600), [], [], []
    await tutor.learn(await tutor.claim(600))

    for _ in range(_REFITS):
        decider = Decider(
            here.shelf, parts.snapshot_in((await parts.read(link, name, parts.SERVING)).parts())
        )
        await link.command("RPUSH", log, *(log_entry(decider, here, rng) for _ in range(_BATCH)))
        received, started = await _bytes_received(link), time.perf_counter()
        await tutor.learn(await tutor.claim(600))
        seconds.append(time.perf_counter() - started)
        sent.append(await _bytes_received(link) - received)
        sizes.append(await _model_bytes(link, name))
    await shelves.delete_shelf(link, name)
    return 1000 * np.mean(seconds), max(sizes) / 1e6, np.mean(sent) / 1e6


async def _model_bytes(link: Link, name: str) -> int:
    key = key_of(name, "parts")
    names = [part.decode() for part in await link.command("HKEYS", key)]
    return sum(
        [
            await link.command("HSTRLEN", key, part)
            for part in names
            if not part.startswith((ARRAYS, BUCKET, parts.PAST))
        ]
    )


async def _bytes_received(link: Link) -> int:
    return (await link.command("INFO", "stats"))["total_net_input_bytes"]


async def main(url: str) -> None:
    link = Link(url, timeout=120)
    await measure(link, "supcb", 10)  # loads the kernels
    header("mode", "items", "ms a refit", "MB of stored model", "MB written a refit")
    for mode in sys.argv[1:] or ("thompson", "supcb"):
        before = None
        for size in SIZES:
            figures = await measure(link, mode, size)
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
    await link.close()


if __name__ == "__main__":
    with_redis(main)
