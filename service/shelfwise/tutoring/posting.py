"""Draws a shelf's next price list from its published model, and puts it up. It never waits for a refit."""

import asyncio
import time
from dataclasses import replace

import numpy as np

from shelfwise.pricing.drawing import next_list
from shelfwise.pricing.history import changes_by
from shelfwise.pricing.lists import Board, PriceList, Terms
from shelfwise.pricing.schedule import Schedule
from shelfwise.store import parts
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.price_lists import fold_notes, post_board

_MAX_ATTEMPTS = 20


async def post_next_list(link: Link, name: str) -> bool:
    """False if none is due, as when another learner has been first.

    An edit in between needs no new draw, since a list is always read in the light of the present catalogue.
    """
    found: parts.Parts = {}
    drawn: PriceList | None = None
    for _ in range(_MAX_ATTEMPTS):
        reading = await parts.read(link, name, parts.SERVING, found, PATIENT_SECONDS)
        meta, read_at = reading.meta, time.monotonic()
        earlier, found = found, await asyncio.to_thread(reading.parts)
        terms, last = Terms.of(found[parts.SHELF].value), parts.board_in(found).later
        schedule, last_start = Schedule.of(terms.settings), last.starts_ms if last else 0
        if drawn is None:
            if not terms.settings.has_price_lists or schedule.due(meta.now_ms, last_start) > meta.now_ms:
                return False
            drawn = await asyncio.to_thread(_drawn, found)
        elif _basis(earlier) != _basis(found):
            return False
        now_ms = meta.now_ms + (time.monotonic() - read_at) * 1000
        new = replace(drawn, starts_ms=schedule.next_start(now_ms, last_start))
        changes = await asyncio.to_thread(changes_by, new, last, terms)
        if await post_board(link, name, meta, schedule, Board(last, new), changes):
            await fold_notes(link, name)
            return True
    return False


def _drawn(found: parts.Parts) -> PriceList:
    shelf, last = parts.shelf_in(found), parts.board_in(found).later
    seed = shelf.settings.seed
    rng = np.random.default_rng(None if seed is None else [seed, last.number if last else 0])
    return next_list(shelf, parts.snapshot_in(found), last, rng)


def _basis(found: parts.Parts) -> tuple[object, ...]:
    shelf = found[parts.SHELF].value
    return parts.board_in(found).later, shelf.settings.pricing, shelf.salt
