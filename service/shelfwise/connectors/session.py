"""What the parts of one shop's sync share while this process holds its lease."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.config import Config
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.store.codecs.connection import Connection, Overrides, SyncState
from shelfwise.store.codecs.sales_history import Charge
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.connections import save_sync

# A change is stamped before it is committed, and the shop's clock is known only roughly.
OVERLAP_MS = 300_000
# The shop stamps changes to the second, so a later change may get the same stamp as one that was just read.
STAMP_MS = 2_000


class ShelfView(NamedTuple):
    """This is a shelf at one moment."""

    shelf: Shelf
    prices: Floats | None  # the posted prices, which stay the same object for as long as nothing changes
    connection: Connection | None


class Shelves(Protocol):
    """This is a worker's cache of the shelves."""

    def connected(self) -> list[str]:
        """Name the shelves that have a connection."""

    async def view(self, shelf: str, is_fresh: bool) -> ShelfView:
        """Return the cached shelf, or with `is_fresh` the shelf as of now."""


class Worker(NamedTuple):
    """This is what a connector needs of the process that it runs in."""

    config: Config
    redis: RedisClient
    editor: ShelfEditor
    shelves: Shelves
    record_order: Callable[[bytes], Awaitable[object]]  # the handler of /orders


def now_ms() -> int:
    """Return this machine's time in milliseconds since 1970."""
    return int(time.time() * 1000)


@dataclass
class Session:
    """This holds the sync's stored state, with the changes that have not yet been saved."""

    worker: Worker
    shelf: str
    holder: str
    state: SyncState
    overrides: dict[str, Overrides]
    charges: list[Charge] = field(default_factory=list)
    _unsaved: set[str] = field(default_factory=set)

    def set_overrides(self, item_id: str, overrides: Overrides) -> None:
        """Replace an item's overrides, from the next save on."""
        if self.overrides.get(item_id, ()) != overrides:
            self._unsaved.add(item_id)
        self.overrides.pop(item_id, None)
        if overrides:
            self.overrides[item_id] = overrides

    async def view(self, is_fresh: bool = True) -> ShelfView:
        return await self.worker.shelves.view(self.shelf, is_fresh)

    async def save(self) -> None:
        """Store all changes in one step. Raise `LeaseLost` if another process has taken over."""
        self.state.changed_prices = len(self.overrides)
        changed = {item_id: self.overrides.get(item_id, ()) for item_id in self._unsaved}
        await save_sync(self.worker.redis, self.shelf, self.holder, self.state, changed, self.charges)
        self._unsaved.clear()
        self.charges.clear()

    async def report_progress(self, done: int, total: int) -> None:
        self.state.done = done
        self.state.total = total
        await self.save()
