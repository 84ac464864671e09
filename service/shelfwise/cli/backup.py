"""`shelfwise export` and `shelfwise import`."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from shelfwise.api.admin.editing import export_history
from shelfwise.config import Config, load_config
from shelfwise.errors import Invalid, NotFound
from shelfwise.store.backup import export_shelves, import_shelves, written_whole
from shelfwise.store.embedded import DirectoryInUse, EmbeddedRedis, running_url
from shelfwise.store.journal import retained_entries
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.shelves import existing_shelves, load_definition


@asynccontextmanager
async def _store(config: Config) -> AsyncIterator[Link]:
    """The given Redis; or the data directory's, whether or not a server is running on it."""
    async with AsyncExitStack() as stack:
        url = config.redis_url
        if url is None:
            try:
                redis = EmbeddedRedis(config.data_dir)
            except DirectoryInUse:
                url = running_url(config.data_dir)
            else:
                stack.callback(redis.close)
                redis.start()
                url = redis.url
        link = Link(url, PATIENT_SECONDS)
        stack.push_async_callback(link.close)
        yield link


def export(arguments: Namespace) -> None:
    config = load_config(vars(arguments))
    if config.redis_url is None and not config.data_dir.is_dir():
        raise NotFound(f"there is no data directory {config.data_dir}; pass --data-dir or --redis-url")
    asyncio.run(_export(config, arguments.shelf, arguments.file, arguments.history))


async def _export(config: Config, wanted: list[str] | None, path: Path, as_history: bool) -> None:
    async with _store(config) as link:
        shelves = list(dict.fromkeys(wanted or await existing_shelves(link)))
        if not as_history:
            await export_shelves(link, shelves, path)
        elif len(shelves) != 1:
            raise Invalid("--history writes one shelf; name it with --shelf")
        else:
            entries = await retained_entries(link, shelves[0])
            with written_whole(path) as file:
                file.write(export_history(entries, await load_definition(link, shelves[0])))
    print(f"Wrote {', '.join(shelves) or 'no shelves'} to {path}")


def restore(arguments: Namespace) -> None:
    async def run() -> list[str]:
        async with _store(load_config(vars(arguments))) as link:
            return await import_shelves(link, arguments.file, arguments.replace)

    arguments.file.stat()  # a missing file should not leave a new data directory behind
    print(f"Restored {', '.join(asyncio.run(run())) or 'no shelves'}")
