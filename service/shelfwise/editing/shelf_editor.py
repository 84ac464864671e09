"""Read a shelf's definition, change it, and save it only if no other worker has saved in between."""

import asyncio
import random
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from shelfwise.api.dependencies import Services
from shelfwise.catalog.edits import Edits
from shelfwise.catalog.settings import Settings
from shelfwise.editing.body import SMALL_BYTES, Body
from shelfwise.editing.whole_shelf import EditResult
from shelfwise.errors import Invalid, NotFound, Overloaded, ShelfwiseError, quoted
from shelfwise.files.tables.compression import is_packed
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories import item_totals, shelves

MAX_ATTEMPTS = 20
BUSY = "the shelf is being changed by too many others at once"
_MAX_QUEUE_SECONDS = 10

# Which parts a change must read besides the edits, given those edits if they are known. None means all.
Needs = Callable[[Edits | None], Collection[str] | None]


def is_large(body: Body, base: StoredDefinition | None) -> bool:
    return not isinstance(body, bytes) or is_packed(body) or (base is not None and base.size > SMALL_BYTES)


async def save_change(
    services: Services,
    shelf: str,
    change: Callable[[Any], EditResult],
    body: Body = b"",
    needs: Needs = lambda edits: None,
    may_create: bool = False,
) -> bytes:
    async with _turn(services, shelf):
        for attempt in range(MAX_ATTEMPTS):
            try:
                base, is_whole = await _read(services, shelf, needs)
            except NotFound:
                if not may_create:
                    raise
                base = None
                is_whole = True
            revision, answer = await services.executor.run(
                partial(change, base), is_whole and is_large(body, base)
            )
            if revision and revision.settings.prices_from not in (
                None,
                base and base.edits().settings.prices_from,
            ):
                await check_leader(services, shelf, revision.settings)
            if revision is None or await shelves.save_definition(services.redis, shelf, base, revision):
                break
            await asyncio.sleep(random.random() * 0.01 * attempt)
        else:
            raise Overloaded(BUSY)
    if is_whole:  # loading may take a while, which is better spent here than by the next customer
        with suppress(ShelfwiseError):
            await services.storefront.shelves.current(shelf)
    with suppress(ShelfwiseError):
        if await item_totals.has_too_many_item_totals(services.redis, shelf):
            present = (await services.storefront.shelves.current(shelf)).decider.shelf.row_of
            await item_totals.drop_removed(services.redis, shelf, present)
    return answer


async def check_leader(services: Services, shelf: str, settings: Settings) -> None:
    chain = [shelf]
    while (leader := settings.prices_from) is not None:
        if leader in chain:
            raise Invalid(f"prices_from: that would close a circle: {' → '.join([*chain, leader])}")
        try:
            theirs = (await shelves.load_definition(services.redis, leader, ())).edits().settings
        except NotFound:
            raise Invalid(f"prices_from: there is no shelf {quoted(leader)}") from None
        if not theirs.has_price_lists and not theirs.prices_from:
            raise Invalid(
                f"prices_from: {quoted(leader)} has no price lists, since its pricing is 'per_decision'"
            )
        if theirs.currency and settings.currency not in (None, theirs.currency):
            raise Invalid(f"prices_from: the prices of {quoted(leader)} are in {theirs.currency}")
        chain = [*chain, leader]
        settings = theirs


@asynccontextmanager
async def _turn(services: Services, shelf: str) -> AsyncIterator[None]:
    lock = services.edit_locks.setdefault(shelf, asyncio.Lock())
    try:
        async with asyncio.timeout(_MAX_QUEUE_SECONDS):
            await lock.acquire()
    except TimeoutError:
        raise Overloaded(f"{BUSY}; nothing of this change was saved") from None
    try:
        yield
    finally:
        lock.release()


async def _read(services: Services, shelf: str, needs: Needs) -> tuple[StoredDefinition | None, bool]:
    """Returns also whether that is the whole definition."""
    names = needs(None)
    while True:
        base = await shelves.load_definition(services.redis, shelf, names)
        if names is None:
            return base, True
        wanted = needs(base.edits())
        if wanted is not None and set(wanted) <= set(names):
            return base, False
        names = wanted
