"""Routes that report on a shelf or on the server."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import Response

from shelfwise.api.admin.shelf_metrics import never_falling, shelf_metrics
from shelfwise.api.admin.shelf_status import ShelfFigures, bins_of, read_figures
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.errors import NewerFormat, NotFound, Unavailable
from shelfwise.model.coefficients import describe_model
from shelfwise.store.repositories.heartbeats import living_learners
from shelfwise.store.repositories.notifications import shelf_names

router = APIRouter(tags=["status"])

_READERS = 4  # more would take the connections that decisions need


@router.get("/shelves/{shelf}/stats")
async def stats(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Exact totals and, where there is a holdout, the uplift."""
    return json_response((await read_figures(services, shelf)).stats())


@router.get("/shelves/{shelf}/model")
async def model(shelf: ShelfPath, services: ServicesDep) -> Response:
    """The fit to all outcomes, in your own units, and how SupCB's ladder stands."""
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


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz")
async def ready(services: ServicesDep) -> dict[str, str]:
    if not services.compiled.is_set():
        raise Unavailable("the kernels are still being compiled")
    await shelf_names(services.redis)
    return {"status": "ready"}


@router.get("/metrics", response_class=Response)
async def metrics(services: ServicesDep) -> Response:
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
