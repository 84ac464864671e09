"""Loading the files of `shelfwise serve --catalog` onto a shelf, before the first request is served."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Awaitable, Callable
from pathlib import Path

from shelfwise.catalog.price_rules import REVENUE_WARNING, needs_costs
from shelfwise.cli.child import redis_client_for
from shelfwise.cli.reading import columns_for, is_long, named_errors, print_report, progress, settings_given
from shelfwise.config import Config
from shelfwise.editing.catalog_uploads import digest_of
from shelfwise.editing.executor import Executor
from shelfwise.editing.requests import SettingsEdit
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.editing.suggested_settings import FOR_A_NEW_SHELF, FOR_A_NEW_SHOP
from shelfwise.editing.upload_options import CatalogOptions, Kind, OrdersOptions, UploadOptions
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories import shelves
from shelfwise.store.repositories.catalog_uploads import read_last_upload
from shelfwise.validation import parse

_NO_COSTS = (
    "No item has a cost, so all keep their list prices, and Shelfwise only chooses which to show. To let "
    "prices move, give costs in the file, or start with a margin, as in --set assumed_margin=0.4."
)
_REPLACEMENT = (
    "The file replaced the shelf's earlier catalogue: {added:,} items were added, {removed:,} removed and "
    "{repriced:,} repriced. To undo that, POST to /shelves/{shelf}/catalog/undo."
)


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
    editor = ShelfEditor(redis, Executor())
    exists = await shelves.definition_if_any(redis, shelf, may_lack=True, parts=()) is not None
    last = await read_last_upload(redis, shelf) if exists else None
    hints = {name: getattr(arguments, name) for name in ("encoding", "decimal", "force")}
    is_for_shop = given.get("pricing", "posted") == "posted" and given.get("price_scope", "shop") == "shop"
    suggested = FOR_A_NEW_SHELF | (FOR_A_NEW_SHOP if is_for_shop else {})
    settings = json.dumps(given if exists else suggested | given)
    catalog = parse(
        CatalogOptions, {**hints, "column": columns_for(arguments, "catalog"), "settings": settings}
    )
    orders = parse(OrdersOptions, {**hints, "column": columns_for(arguments, "orders")})
    files: list[tuple[Kind, Path | None, UploadOptions, Callable[..., Awaitable[bytes]]]] = [
        ("catalog", arguments.catalog, catalog, editor.upload_catalog),
        ("orders", arguments.orders, orders, editor.upload_orders),
    ]
    for kind, path, options, upload in files:
        if path is None:
            continue
        # A restart must not bring back the file's stock, or wipe the edits since.
        if last and _is_among(last.digests, kind, path, options):
            print(f"{path} was loaded before, so the shelf {shelf} keeps its items as they are.", flush=True)
            if given and kind == "catalog":
                answer = json.loads(await editor.patch_settings(shelf, parse(SettingsEdit, given)))
                for warning in answer.get("warnings", ()):
                    print(warning, flush=True)
            continue
        with progress(1, is_long(path)) as step, named_errors(path):
            step(f"reading {path.name}")
            answer = json.loads(await upload(shelf, path, options))
        print_report(f"{path}: {answer['items']:,} items are on the shelf {shelf}.", answer)
        if exists and kind == "catalog":
            print(_REPLACEMENT.format(shelf=shelf, **answer), flush=True)
    loaded = (await shelves.load_definition(redis, shelf)).shelf()
    if needs_costs(loaded.settings) and not loaded.has_cost.any():
        print(_NO_COSTS, flush=True)
    elif (loaded.low == loaded.high).all():
        print("No item has a price range, so prices will not move. Try --price-range 0.85,1.15.", flush=True)
    elif loaded.settings.objective == "revenue" and REVENUE_WARNING not in loaded.warnings:
        print(REVENUE_WARNING, flush=True)


def _is_among(digests: list[str], kind: Kind, path: Path, options: UploadOptions) -> bool:
    """Tell whether the file was loaded before. With no options given, it counts however it was read then."""
    digest = digest_of(kind, path.read_bytes(), options)
    return any(each.startswith(digest) for each in digests)
