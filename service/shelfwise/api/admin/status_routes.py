"""Routes that say how things stand."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import Response

from shelfwise.api.admin.figures import bins_of, read_figures
from shelfwise.api.admin.shelf_metrics import shelf_metrics
from shelfwise.api.services import Shared, ShelfPath, json_response
from shelfwise.catalog.coefficients import describe_model
from shelfwise.errors import NewerFormat, NotFound, Unavailable
from shelfwise.store.shelves import shelf_names

router = APIRouter(tags=["status"])


@router.get("/shelves/{shelf}/stats")
async def stats(shelf: ShelfPath, services: Shared) -> Response:
    """Exact totals and, where there is a holdout, the uplift."""
    return json_response((await read_figures(services.link, services.storefront.shelves, shelf)).stats())


@router.get("/shelves/{shelf}/model")
async def model(shelf: ShelfPath, services: Shared) -> Response:
    """The fit to all outcomes, in your own units."""
    decider = (await services.storefront.shelves.current(shelf)).decider
    snapshot = decider.snapshot
    table = await asyncio.to_thread(describe_model, decider.shelf, snapshot.fit)
    return json_response(
        {
            "version": snapshot.version,
            "observations": snapshot.observations,
            **table,
            "bins": bins_of(snapshot),
        }
    )


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz")
async def ready(services: Shared) -> dict[str, str]:
    if not services.compiled.is_set():
        raise Unavailable("the kernels are still being compiled")
    await shelf_names(services.link)
    return {"status": "ready"}


@router.get("/metrics", response_class=Response)
async def metrics(services: Shared) -> Response:
    figures, redis_is_up = {}, True
    for shelf in services.storefront.shelves.loaded:
        services.metrics.degraded.labels(shelf)  # a counter must start at 0 for its first rise to show
    try:
        for shelf in await shelf_names(services.link):
            with suppress(NotFound, NewerFormat):
                figures[shelf] = await read_figures(services.link, services.storefront.shelves, shelf)
    except Unavailable:
        redis_is_up = False
    text = services.metrics.exposition(list(shelf_metrics(figures, redis_is_up)))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
