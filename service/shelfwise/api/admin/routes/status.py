"""Routes that report on a shelf or on the server."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import Response

from shelfwise.api.admin.reports.figures import ShelfFigures, bins_of, read_figures
from shelfwise.api.admin.reports.metrics import never_falling, shelf_metrics
from shelfwise.api.admin.schemas.status import Health, ModelReport, Stats
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import text_answer
from shelfwise.errors import NewerFormat, NotFound, Unavailable
from shelfwise.model.coefficients import describe_model
from shelfwise.store.repositories.heartbeats import living_learners
from shelfwise.store.repositories.notifications import shelf_names

router = APIRouter(tags=["status"])

_READERS = 4  # more would take the connections that decisions need


@router.get("/shelves/{shelf}/stats", response_model=Stats)
async def get_stats(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get the exact totals and, where there is a holdout, the uplift."""
    return json_response((await read_figures(services, shelf)).stats())


@router.get("/shelves/{shelf}/model", response_model=ModelReport)
async def get_model(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get the fit to all outcomes in your own units, and the state of SupCB's levels."""
    return json_response(await asyncio.to_thread(_model_document, await read_figures(services, shelf)))


def _model_document(figures: ShelfFigures) -> dict[str, Any]:
    snapshot = figures.snapshot
    return {
        "version": snapshot.version,
        "observations": snapshot.observations,
        **describe_model(figures.decider.shelf, snapshot.fit),
        "bins": bins_of(snapshot),
        "ladder": figures.elimination(),
    }


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", response_model=Health)
async def check_health() -> dict[str, str]:
    """Answer for as long as the process is alive, even without Redis."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_model=Health)
async def check_readiness(services: ServicesDep) -> dict[str, str]:
    """Answer 200 once the kernels are compiled and Redis can be reached, and 503 otherwise."""
    if not services.compiled.is_set():
        raise Unavailable("the kernels are still being compiled")
    await shelf_names(services.redis)
    return {"status": "ready"}


@router.get("/metrics", response_class=Response, responses=text_answer("text/plain"))
async def get_metrics(services: ServicesDep) -> Response:
    """Get the metrics in Prometheus's text format."""
    figures = dict[str, ShelfFigures]()
    learners = None
    for shelf in services.storefront.shelves.loaded:
        services.metrics.degraded.labels(shelf)  # a counter must start at 0 for its first rise to show

    async def read_in_turn(shelves: Iterator[str]) -> None:
        for shelf in shelves:
            with suppress(NotFound, NewerFormat):
                figures[shelf] = await read_figures(services, shelf)

    with suppress(Unavailable):
        names = await shelf_names(services.redis)
        for shelf in services.reports.keys() - names:
            del services.reports[shelf]
            services.highest_counts = {
                key: top for key, top in services.highest_counts.items() if key[0] != shelf
            }
        await asyncio.gather(*map(read_in_turn, [iter(names)] * _READERS))
        learners = await living_learners(services.redis)
    families = never_falling(
        shelf_metrics(dict(sorted(figures.items())), learners), figures, services.highest_counts
    )
    text = await asyncio.to_thread(lambda: services.metrics.exposition(list(families)))
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
