"""Generating and posting a shelf's next price list from its published model. It never waits for a refit."""

import asyncio
import time
from dataclasses import replace

import numpy as np

from shelfwise.pricing.generation import next_list
from shelfwise.pricing.history import changes_by
from shelfwise.pricing.lists import PostedLists, PriceList, PricingInputs
from shelfwise.pricing.schedule import Schedule
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.price_lists import compact_changes, post_lists

_MAX_ATTEMPTS = 20


async def post_next_list(redis: RedisClient, name: str) -> bool:
    """Post the next list. Return False if none is due, as when another learner was first.

    A concurrent edit needs no new list, since a list is always applied to the present catalogue.
    """
    found: parts.Parts = {}
    generated: PriceList | None = None
    for _ in range(_MAX_ATTEMPTS):
        reading = await parts.read(redis, name, parts.SERVING, found, LONG_TIMEOUT)
        meta = reading.meta
        read_at = time.monotonic()
        earlier = found
        found = await asyncio.to_thread(reading.parts)
        inputs = PricingInputs.of(found[parts.SHELF].value)
        last = parts.posted_lists_in(found).later
        schedule = Schedule.of(inputs.settings)
        last_start = last.starts_ms if last else 0
        if generated is None:
            if not inputs.settings.has_price_lists or schedule.due(meta.now_ms, last_start) > meta.now_ms:
                return False
            generated = await asyncio.to_thread(_generated, found)
        elif _preconditions(earlier) != _preconditions(found):
            return False
        now_ms = meta.now_ms + (time.monotonic() - read_at) * 1000
        new = replace(generated, starts_ms=schedule.next_start(now_ms, last_start))
        changes = await asyncio.to_thread(changes_by, new, last, inputs)
        if await post_lists(redis, name, meta, schedule, PostedLists(last, new), changes):
            await compact_changes(redis, name)
            return True
    return False


def _generated(found: parts.Parts) -> PriceList:
    shelf = parts.shelf_in(found)
    last = parts.posted_lists_in(found).later
    seed = shelf.settings.seed
    rng = np.random.default_rng(None if seed is None else [seed, last.number if last else 0])
    return next_list(shelf, parts.snapshot_in(found), last, rng)


def _preconditions(found: parts.Parts) -> tuple[object, ...]:
    shelf = found[parts.SHELF].value
    return parts.posted_lists_in(found).later, shelf.settings.pricing, shelf.salt
