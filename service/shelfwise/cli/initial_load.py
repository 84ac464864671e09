"""Loading the files of `shelfwise serve --catalog` onto a shelf, before the first request is served."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from shelfwise.cli.child import redis_client_for
from shelfwise.cli.reading import columns_for, is_long, named_errors, print_report, progress, settings_given
from shelfwise.config import Config
from shelfwise.editing.catalog_uploads import digest_of, put_catalog, put_orders
from shelfwise.editing.patches import patch_settings
from shelfwise.editing.requests import SettingsEdit
from shelfwise.editing.upload_options import CatalogOptions, Kind, UploadOptions
from shelfwise.editing.whole_shelf import EditResult
from shelfwise.errors import Conflict, Invalid
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories import shelves
from shelfwise.store.repositories.catalog_uploads import read_last_upload, read_upload_context
from shelfwise.validation import parse

_FOR_A_NEW_SHELF = {"max_items": 4, "pricing": "posted", "max_price_change": 0.1}


def load_files(arguments: Namespace, config: Config) -> None:
    """Load the catalogue and any orders, skipping a file that has been loaded before."""

    async def run() -> None:
        redis = redis_client_for(config)
        try:
            await _load_all(redis, arguments)
        finally:
            await redis.close()

    asyncio.run(run())


async def _load_all(redis: RedisClient, arguments: Namespace) -> None:
    shelf = arguments.shelf or "default"
    given = settings_given(arguments)
    if "prices_from" in given:
        raise Invalid(
            "--set prices_from: set it once the server runs, so that the other shelf can be checked"
        )
    exists = await shelves.definition_if_any(redis, shelf, may_lack=True, parts=()) is not None
    last = await read_last_upload(redis, shelf) if exists else None
    hints = {name: getattr(arguments, name) for name in ("encoding", "decimal", "force")}
    settings = json.dumps(given if exists else _FOR_A_NEW_SHELF | given)
    catalog = parse(
        CatalogOptions, {**hints, "column": columns_for(arguments, "catalog"), "settings": settings}
    )
    orders = parse(UploadOptions, {**hints, "column": columns_for(arguments, "orders")})
    files: list[tuple[Kind, Path | None, UploadOptions, Callable[..., EditResult]]] = [
        ("catalog", arguments.catalog, catalog, put_catalog),
        ("orders", arguments.orders, orders, put_orders),
    ]

    for kind, path, options, put in files:
        if path is None:
            continue
        # A restart must not bring back the file's stock, or wipe the edits since.
        if not last or not _is_among(last.digests, kind, path, options):
            await _load(redis, shelf, path, partial(put, path, options))
            continue
        print(f"{path} was loaded before, so the shelf {shelf} keeps its items as they are.", flush=True)
        if given and kind == "catalog":
            edit = parse(SettingsEdit, given).model_dump(exclude_unset=True)
            await _save(redis, shelf, partial(patch_settings, edit))
    loaded = (await shelves.load_definition(redis, shelf)).shelf()
    if (loaded.low == loaded.high).all():
        print("No item has a price range, so prices will not move. Try --price-range 0.85,1.15.", flush=True)


def _is_among(digests: list[str], kind: Kind, path: Path, options: UploadOptions) -> bool:
    """Tell whether the file was loaded before. With no options given, it counts however it was read then."""
    digest = digest_of(kind, path.read_bytes(), options)
    return any(each.startswith(digest) for each in digests)


async def _load(redis: RedisClient, shelf: str, path: Path, put: Callable[..., EditResult]) -> None:
    with progress(1, is_long(path)) as step, named_errors(path):
        step(f"reading {path.name}")
        answer = await _save(redis, shelf, partial(put, await read_upload_context(redis, shelf)))
    print_report(f"{path}: {answer['items']:,} items are on the shelf {shelf}.", answer)


async def _save(redis: RedisClient, shelf: str, change: Callable[[Any], EditResult]) -> dict[str, Any]:
    base = await shelves.definition_if_any(redis, shelf, may_lack=True)
    revision, answer = change(base)
    if revision and not await shelves.save_definition(redis, shelf, base, revision):
        raise Conflict(f"the shelf {shelf} was changed meanwhile, so nothing was loaded; run this again")
    document: dict[str, Any] = json.loads(answer)
    return document
