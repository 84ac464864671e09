"""Brings a shelf from an older storage format to the present one, in one atomic step."""

import asyncio
import logging

from shelfwise.catalog.settings import Settings
from shelfwise.store import format1
from shelfwise.store.keys import new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.news import announce

_logger = logging.getLogger("shelfwise.store")

_PAUSE_MS = 10_000


async def migrate(link: Link, shelf: str) -> None:
    """Does nothing if the shelf is changed meanwhile; the caller reads it again, and sees."""
    status, *found = await link.run("begin_migration", shelf, (_PAUSE_MS,), timeout=PATIENT_SECONDS)
    if status != b"ok":
        return
    stamp, flat = found
    parts = {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}
    changes = await asyncio.to_thread(format1.upgraded, parts)
    arguments = (
        stamp,
        new_stamp(),
        Settings(max_items=1).refund_window_ms,
        *(field for name, value in changes.items() for field in (name.encode(), value)),
    )
    if (await link.run("finish_migration", shelf, arguments, timeout=PATIENT_SECONDS))[0] == b"ok":
        _logger.info("migrated to the present storage format", extra={"shelf": shelf})
        await announce(link, shelf)
