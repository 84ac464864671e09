"""The console, and the routes that it reads."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin.figures import bins_of, read_figures
from shelfwise.api.bodies import read_json_body
from shelfwise.api.console.item_views import item_views
from shelfwise.api.console.page import console_page
from shelfwise.api.openapi import json_body
from shelfwise.api.services import Shared, ShelfPath, json_response
from shelfwise.api.storefront.schemas import DecideRequest
from shelfwise.catalog.settings import MAX_ITEMS, parse
from shelfwise.tutoring.report import timeline_point

router = APIRouter(tags=["console"])


@router.get("/", include_in_schema=False)
async def console() -> Response:
    return console_page()


@router.post("/shelves/{shelf}/preview", openapi_extra=json_body(DecideRequest))
async def preview(shelf: ShelfPath, request: Request, services: Shared) -> Response:
    """What /decide would answer, with nothing recorded."""
    wanted = parse(DecideRequest, await read_json_body(request.scope, request.receive) or b"{}")
    await services.compiled.wait()
    return json_response(await services.storefront.preview(wanted.model_copy(update={"shelf": shelf})))


@router.get("/console/{shelf}")
async def overview(
    shelf: ShelfPath,
    services: Shared,
    search: str = "",
    page: Annotated[int, Query(ge=0, le=MAX_ITEMS)] = 0,
) -> Response:
    """What the console draws. Its shape is not part of the stable API."""
    await services.compiled.wait()
    figures = await read_figures(services, shelf)
    live, quote = await services.storefront.quotes.anonymous(shelf)
    shown = {"mode", "objective", "holdout", "context", "max_items", "pricing", "paused", "currency"}
    return json_response(
        {
            "settings": figures.settings.model_dump(include=shown),
            "stats": figures.stats(),
            "timeline": [*figures.report.timeline, timeline_point(figures.meta)],
            "bins": bins_of(figures.snapshot),
            **await asyncio.to_thread(item_views, live.decider_at(quote.prices), search, page),
        }
    )
