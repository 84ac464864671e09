"""The commands `shelfwise export`, `shelfwise import` and `shelfwise repair`."""

import asyncio
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from pathlib import Path

from shelfwise.config import Config, load_config
from shelfwise.editing.executor import Executor
from shelfwise.editing.model_editor import ModelEditor
from shelfwise.errors import Invalid, NotFound
from shelfwise.store.backup.archive import export_shelves, import_shelves, written_atomically
from shelfwise.store.codecs.metadata import Totals
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.embedded.repair import repair, start_checked
from shelfwise.store.embedded.server import DirectoryInUse, EmbeddedRedis, running_url
from shelfwise.store.repositories.shelves import existing_shelves


@asynccontextmanager
async def _store(config: Config) -> AsyncIterator[RedisClient]:
    """Connect to the given Redis, or to the data directory's, whether or not a server is running on it."""
    async with AsyncExitStack() as stack:
        url = config.redis_url
        if url is None:
            try:
                redis = EmbeddedRedis(config.data_dir)
            except DirectoryInUse:
                url = running_url(config.data_dir)
            else:
                stack.callback(redis.close)
                start_checked(redis)
                url = redis.url
        client = RedisClient(url, LONG_TIMEOUT)
        stack.push_async_callback(client.close)
        yield client


def export(arguments: Namespace) -> None:
    """Write a backup, or one shelf's history."""
    config = load_config(vars(arguments))
    if config.redis_url is None:
        _require(config.data_dir)
    asyncio.run(_export(config, arguments.shelf, arguments.file, arguments.history))


async def _export(config: Config, wanted: list[str] | None, path: Path, as_history: bool) -> None:
    async with _store(config) as redis:
        shelves = list(dict.fromkeys(wanted or await existing_shelves(redis)))
        if not as_history:
            print(f"Wrote {_listing(await export_shelves(redis, shelves, path), f' to {path}')}")
            return
        if len(shelves) != 1:
            raise Invalid("--history writes one shelf; name it with --shelf")
        history = await ModelEditor(redis, Executor()).export_history(shelves[0])
        with written_atomically(path) as file:
            file.write(history)
    print(f"Wrote {shelves[0]} to {path}")


def restore(arguments: Namespace) -> None:
    """Restore the shelves of a backup."""

    async def run() -> dict[str, Totals]:
        async with _store(load_config(vars(arguments))) as redis:
            return await import_shelves(redis, arguments.file, arguments.replace)

    arguments.file.stat()  # a missing file should not leave a new data directory behind
    print(f"Restored {_listing(asyncio.run(run()))}")


def repair_directory(arguments: Namespace) -> None:
    """Repair a data directory, and print what was done."""
    directory = load_config(vars(arguments)).data_dir
    _require(directory)
    with closing(EmbeddedRedis(directory)) as redis:
        print(repair(redis))


def _require(directory: Path) -> None:
    if not directory.is_dir():
        raise NotFound(f"there is no data directory {directory}; pass --data-dir")


def _listing(shelves: dict[str, Totals], where: str = "") -> str:
    contents = (f"\n  {name}: {totals}" for name, totals in shelves.items())
    return f"{', '.join(shelves) or 'no shelves'}{where}{''.join(contents)}"
