"""Read a shelf's definition, change it, and save it only if no other worker has saved in between."""

import asyncio
import random
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from shelfwise.api.admin.editing import Edited
from shelfwise.api.bodies import SMALL_BYTES, Body
from shelfwise.api.services import Services
from shelfwise.catalog.edits import Edits
from shelfwise.errors import NotFound, Overloaded, ShelfwiseError
from shelfwise.files.archives import is_packed
from shelfwise.store import shelves
from shelfwise.store.definition import Stored

MAX_ATTEMPTS = 20
BUSY = "the shelf is being changed by too many others at once"
_MAX_QUEUE_SECONDS = 10

# Which parts a change must read besides the edits, given those edits if they are known. None means all.
Needs = Callable[[Edits | None], Collection[str] | None]


def is_large(body: Body, base: Stored | None) -> bool:
    return not isinstance(body, bytes) or is_packed(body) or (base is not None and base.size > SMALL_BYTES)


async def save_change(
    services: Services,
    shelf: str,
    change: Callable[[Any], Edited],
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
                base, is_whole = None, True
            revision, answer = await services.helpers.run(
                partial(change, base), is_whole and is_large(body, base)
            )
            if revision is None or await shelves.save_definition(services.link, shelf, base, revision):
                break
            await asyncio.sleep(random.random() * 0.01 * attempt)
        else:
            raise Overloaded(BUSY)
    if is_whole:  # loading may take a while, which is better spent here than by the next customer
        with suppress(ShelfwiseError):
            await services.storefront.shelves.current(shelf)
    return answer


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


async def _read(services: Services, shelf: str, needs: Needs) -> tuple[Stored | None, bool]:
    """Returns also whether that is the whole definition."""
    names = needs(None)
    while True:
        base = await shelves.load_definition(services.link, shelf, names)
        if names is None:
            return base, True
        wanted = needs(base.edits())
        if wanted is not None and set(wanted) <= set(names):
            return base, False
        names = wanted
