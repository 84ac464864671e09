"""The console, and the routes that it reads."""

import asyncio
from collections import Counter
from datetime import date, timedelta
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request
from msgspec import Raw
from starlette.responses import Response

from shelfwise.api.admin.reports.figures import bins_of, read_figures
from shelfwise.api.console.advice import advice
from shelfwise.api.console.curves import demand_curve
from shelfwise.api.console.page import console_page
from shelfwise.api.console.schemas import ConsoleFeatures, ConsoleItem, ConsoleOverview, Startup
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body
from shelfwise.api.request_bodies import read_json_body
from shelfwise.api.storefront.schemas import DecideRequest, DecideResponse
from shelfwise.catalog.local_time import day_of
from shelfwise.catalog.modes import MODES
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.compilation import compiled_share
from shelfwise.editing.whole_shelf import with_stock
from shelfwise.errors import NotFound, quoted
from shelfwise.store.codecs.definition import bucket_of
from shelfwise.store.repositories.catalog_uploads import read_last_upload
from shelfwise.store.repositories.heartbeats import living_learners
from shelfwise.store.repositories.item_totals import read_stock
from shelfwise.store.repositories.shelves import load_definition
from shelfwise.trainer.report import timeline_point
from shelfwise.validation import parse

router = APIRouter(tags=["console"])

_VALUES_OF_A_FEATURE = 500


@router.get("/", include_in_schema=False)
async def get_console() -> Response:
    """Serve the console's page."""
    return console_page()


# No shelf's name starts with an underscore.
@router.get("/console/_startup", response_model=Startup)
async def get_startup(services: ServicesDep) -> Response:
    """Get the progress of the first compilation. This route is not part of the stable API."""
    is_ready = services.compiled.is_set()
    return json_response({"is_ready": is_ready, "compiled": 1.0 if is_ready else compiled_share()})


@router.post(
    "/shelves/{shelf}/preview", response_model=DecideResponse, openapi_extra=json_body(DecideRequest)
)
async def preview_decision(shelf: ShelfPath, request: Request, services: ServicesDep) -> Response:
    """Get what /decide would answer, and record nothing."""
    wanted = parse(DecideRequest, await read_json_body(request.scope, request.receive) or b"{}")
    await services.compiled.wait()
    return json_response(await services.storefront.preview(wanted.model_copy(update={"shelf": shelf})))


@router.get("/console/{shelf}", response_model=ConsoleOverview)
async def get_console_overview(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get what every page of the console needs. This route is not part of the stable API."""
    await services.compiled.wait()
    figures = await read_figures(services, shelf)
    learners = await living_learners(services.redis)
    last_upload = await read_last_upload(services.redis, shelf)
    cached, quote = await services.storefront.quotes.anonymous(shelf)
    has_next_list = cached.lookup.posted.pending(figures.meta.now_ms) is not None

    def document() -> dict[str, Any]:
        items = figures.decider.shelf
        stats = figures.stats()
        return {
            "settings": figures.settings.model_dump(),
            "modes": {mode: spec.summary for mode, spec in MODES.items()},
            "items": len(items.ids),
            "items_with_cost": int(items.has_cost.sum()),
            "tax_classes": items.tax_class_names,
            "has_price_list": quote.prices is not None,
            "today": date(1970, 1, 1) + timedelta(day_of(figures.settings.timezone, figures.meta.now_ms)),
            "stats": stats,
            "warnings": [*stats["warnings"], *advice(figures, len(learners), has_next_list)],
            "next_prices_ms": quote.valid_until,
            "timeline": [*figures.report.timeline, timeline_point(figures.meta)],
            "bins": bins_of(figures.snapshot),
            "ladder": figures.elimination(),
            "connection": figures.connection and figures.connection.document(),
            "last_upload": last_upload and {"kind": last_upload.kind, "at_ms": last_upload.at_ms},
        }

    return json_response(await asyncio.to_thread(document))


@router.get("/console/{shelf}/item", response_model=ConsoleItem)
async def get_console_item(
    shelf: ShelfPath, item_id: Annotated[str, Query(description="The item's id.")], services: ServicesDep
) -> Response:
    """Get an item with its stock and demand curve. This route is not part of the stable API."""
    await services.compiled.wait()
    decider = (await services.storefront.quotes.anonymous(shelf))[0].decider
    documents = (await load_definition(services.redis, shelf, [bucket_of(item_id)])).documents()
    if item_id not in documents or item_id not in decider.shelf.row_of:
        raise NotFound(f"the shelf has no item {quoted(item_id)}")
    source = decider.shelf.settings.catalog_from or shelf
    (stock,) = await read_stock(services.redis, source, [decider.shelf.stored_id(item_id)])
    curve = await asyncio.to_thread(demand_curve, decider, decider.shelf.row_of[item_id])
    return json_response({"item": Raw(with_stock(documents[item_id], stock)), "curve": curve})


@router.get("/console/{shelf}/features", response_model=ConsoleFeatures)
async def get_console_features(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get the commonest values of each feature that is text. This route is not part of the stable API."""
    found = (await services.storefront.shelves.current(shelf)).lookup.shelf
    return json_response({"features": await asyncio.to_thread(_common_values, found)})


def _common_values(shelf: Shelf) -> list[dict[str, Any]]:
    features = []
    for name, (row, attribute) in shelf.feature_fields.items():
        if attribute.categories:
            known = shelf.table[row][~np.isnan(shelf.table[row])]
            counts = Counter(attribute.categories[int(code)] for code in known.tolist())
            commonest = sorted(counts.most_common(_VALUES_OF_A_FEATURE))
            features.append({"name": name, "values": [{"value": each, "items": n} for each, n in commonest]})
    return features
