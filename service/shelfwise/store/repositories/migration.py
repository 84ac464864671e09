"""Migrating a shelf from an older storage format to the present one, in one atomic step."""

import asyncio
import logging

from shelfwise.catalog.settings import Settings
from shelfwise.pricing.sources import PriceSource
from shelfwise.store.codecs import format1
from shelfwise.store.codecs.definition import EDITS
from shelfwise.store.codecs.price_sources import pack_source
from shelfwise.store.codecs.values import unpack_edits
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import new_version
from shelfwise.store.repositories.notifications import notify

_logger = logging.getLogger("shelfwise.store")

_PAUSE_MS = 10_000


async def migrate(redis: RedisClient, shelf: str) -> None:
    """Migrate the shelf. If it changes meanwhile, nothing is written, and the caller must read it again."""
    status, *found = await redis.run("begin_migration", shelf, (_PAUSE_MS,), timeout=LONG_TIMEOUT)
    if status != b"ok":
        return
    old_format, version, flat = found
    parts = {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}
    # The parts of formats 2 and 3 are converted as they are read.
    changes = await asyncio.to_thread(format1.upgraded, parts) if old_format == 1 else {}
    source = PriceSource.of(unpack_edits((parts | changes)[EDITS]).settings)
    arguments = (
        version,
        new_version(),
        Settings(max_items=1).refund_window_ms,
        pack_source(source),
        # Formats 1 and 2 do not say when a shelf began to follow its leader.
        pack_source(source._replace(is_certain=not source.leader)),
        *(field for name, value in changes.items() for field in (name.encode(), value)),
    )
    if (await redis.run("finish_migration", shelf, arguments, timeout=LONG_TIMEOUT))[0] == b"ok":
        _logger.info("migrated to the present storage format", extra={"shelf": shelf})
        await notify(redis, shelf)
