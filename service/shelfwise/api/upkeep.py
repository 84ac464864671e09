"""The edits that a worker makes unasked: timed sales, freezes, and updates of placements.

Every worker tries, and the first one to save an edit leaves the others nothing to do.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from shelfwise.api.storefront.service import Storefront
from shelfwise.api.storefront.shelf_cache import CachedShelf
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.errors import Conflict, Invalid, ShelfwiseError
from shelfwise.store.repositories.parts import SHELF

_logger = logging.getLogger("shelfwise.api")

_POLL_SECONDS = 0.2
_PLACEMENT_DELAY_SECONDS = 2.0  # the process that edited the source normally updates its placements itself
_RETRY_SECONDS = 1.0


class Upkeep:
    """This watches the shelves that the worker has loaded."""

    def __init__(self, storefront: Storefront, editor: ShelfEditor) -> None:
        self._storefront = storefront
        self._editor = editor
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._due: dict[str, tuple[object, float]] = {}  # the versions that need an edit, and when to try it
        self.refusals: dict[str, str] = {}  # why a placement cannot take its source's items

    async def run(self) -> None:
        """Make the edits that are due, until cancelled."""
        async with asyncio.TaskGroup() as group:
            while True:
                loaded = self._storefront.shelves.loaded
                for name in self._due.keys() - loaded.keys():
                    self._settle(name)
                for name, cached in loaded.items():
                    if name not in self._tasks and (edit := self._due_edit(name, cached)):
                        self._tasks[name] = group.create_task(self._make(name, edit))
                await asyncio.sleep(_POLL_SECONDS)

    def _settle(self, name: str) -> None:
        self._due.pop(name, None)
        self.refusals.pop(name, None)

    def _due_edit(self, name: str, cached: CachedShelf) -> Callable[[], Awaitable[None]] | None:
        shelf = cached.lookup.shelf
        version = cached.parts[SHELF].version
        if source := shelf.settings.catalog_from:
            theirs = self._storefront.shelves.loaded.get(source)
            if theirs and (wanted := theirs.parts[SHELF].version) != shelf.source_version:
                is_due = self._has_waited(name, (version, wanted), _PLACEMENT_DELAY_SECONDS)
                return partial(self._editor.update_placement, name, source) if is_due else None
        elif shelf.next_sale_change <= (now_ms := self._storefront.ledger.now_ms(name)):
            if not self._has_waited(name, version, 0):
                return None
            ids = [shelf.ids[row] for row in np.flatnonzero(shelf.sale_changes <= now_ms).tolist()]
            return partial(self._editor.apply_timed_sales, name, ids, now_ms)
        elif any(each.is_due(now_ms) for each in shelf.settings.events.values()):
            return (
                partial(self._editor.apply_freezes, name, now_ms)
                if self._has_waited(name, version, 0)
                else None
            )
        self._settle(name)
        return None

    def _has_waited(self, name: str, versions: object, seconds: float) -> bool:
        if name not in self._due or self._due[name][0] != versions:
            self._due[name] = versions, time.monotonic() + seconds
        return time.monotonic() >= self._due[name][1]

    async def _make(self, name: str, edit: Callable[[], Awaitable[None]]) -> None:
        versions = self._due[name][0]
        pause = _RETRY_SECONDS
        try:
            await edit()
            await self._storefront.shelves.current(name)
        except (Invalid, Conflict) as error:
            pause = math.inf  # only another edit can help
            self.refusals[name] = str(error)
            _logger.warning(
                "a shelf could not be brought up to date", extra={"shelf": name, "cause": str(error)}
            )
        except ShelfwiseError:
            pass
        except Exception:
            pause = 60.0
            _logger.exception("a shelf could not be brought up to date", extra={"shelf": name})
        self._due[name] = versions, time.monotonic() + pause
        del self._tasks[name]
