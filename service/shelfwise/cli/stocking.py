"""`shelfwise serve --catalog`: a shop's files go onto a shelf before the first request is served."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from shelfwise.api.admin.catalog_uploads import digest_of, put_catalog, put_orders
from shelfwise.api.admin.editing import Edited
from shelfwise.api.admin.patching import patch_settings
from shelfwise.api.admin.upload_options import CatalogOptions, Kind, UploadOptions
from shelfwise.catalog.settings import SettingsEdit, parse
from shelfwise.cli.child import link_for
from shelfwise.cli.reading import columns_for, is_long, named_errors, print_account, progress, settings_given
from shelfwise.config import Config
from shelfwise.errors import Conflict, Invalid
from shelfwise.store import shelves
from shelfwise.store.link import Link
from shelfwise.store.uploads import read_last_upload, read_surroundings

_FOR_A_NEW_SHELF = {"max_items": 4, "pricing": "posted", "max_price_change": 0.1}


def stock_shelf(arguments: Namespace, config: Config) -> None:
    async def run() -> None:
        link = link_for(config)
        try:
            await _stock(link, arguments)
        finally:
            await link.close()

    asyncio.run(run())


async def _stock(link: Link, arguments: Namespace) -> None:
    shelf, given = arguments.shelf or "default", settings_given(arguments)
    if "prices_from" in given:
        raise Invalid(
            "--set prices_from: set it once the server runs, so that the other shelf can be checked"
        )
    exists = await shelves.definition_if_any(link, shelf, may_lack=True, parts=()) is not None
    last = await read_last_upload(link, shelf) if exists else None
    hints = {name: getattr(arguments, name) for name in ("encoding", "decimal", "force")}
    settings = json.dumps(given if exists else _FOR_A_NEW_SHELF | given)
    catalog = parse(
        CatalogOptions, {**hints, "column": columns_for(arguments, "catalog"), "settings": settings}
    )
    orders = parse(UploadOptions, {**hints, "column": columns_for(arguments, "orders")})
    files: list[tuple[Kind, Path | None, UploadOptions, Callable[..., Edited]]] = [
        ("catalog", arguments.catalog, catalog, put_catalog),
        ("orders", arguments.orders, orders, put_orders),
    ]

    for kind, path, options, put in files:
        if path is None:
            continue
        # A restart must not bring back the file's stock, or wipe the edits since.
        if not last or not _is_among(last.digests, kind, path, options):
            await _load(link, shelf, path, partial(put, path, options))
            continue
        print(f"{path} was loaded before, so the shelf {shelf} keeps its items as they are.", flush=True)
        if given and kind == "catalog":
            edit = parse(SettingsEdit, given).model_dump(exclude_unset=True)
            await _save(link, shelf, partial(patch_settings, edit))
    stocked = (await shelves.load_definition(link, shelf)).shelf()
    if (stocked.low == stocked.high).all():
        print("No item has a price range, so prices will not move. Try --price-range 0.85,1.15.", flush=True)


def _is_among(digests: list[str], kind: Kind, path: Path, options: UploadOptions) -> bool:
    """With no hints given, a file counts however it was read before."""
    digest = digest_of(kind, path.read_bytes(), options)
    return any(each.startswith(digest) for each in digests)


async def _load(link: Link, shelf: str, path: Path, put: Callable[..., Edited]) -> None:
    with progress(1, is_long(path)) as step, named_errors(path):
        step(f"reading {path.name}")
        answer = await _save(link, shelf, partial(put, await read_surroundings(link, shelf)))
    print_account(f"{path}: {answer['items']:,} items are on the shelf {shelf}.", answer)


async def _save(link: Link, shelf: str, change: Callable[[Any], Edited]) -> dict[str, Any]:
    base = await shelves.definition_if_any(link, shelf, may_lack=True)
    revision, answer = change(base)
    if revision and not await shelves.save_definition(link, shelf, base, revision):
        raise Conflict(f"the shelf {shelf} was changed meanwhile, so nothing was loaded; run this again")
    document: dict[str, Any] = json.loads(answer)
    return document
