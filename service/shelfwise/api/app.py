"""Assembling the HTTP application."""

import asyncio
import gc
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.responses import Response

from shelfwise import __version__
from shelfwise.api.admin.routes import catalogs, connections, days, events, histories, prices, shelves, status
from shelfwise.api.connector_shelves import ConnectorShelves
from shelfwise.api.console import routes as console_routes
from shelfwise.api.console.page import Assets
from shelfwise.api.dependencies import Services
from shelfwise.api.gateway import Gateway
from shelfwise.api.openapi import PROBLEMS, complete_schema
from shelfwise.api.problems import INTERNAL_ERROR, problem_response
from shelfwise.api.storefront.routes import storefront_routes
from shelfwise.api.storefront.service import Storefront
from shelfwise.api.storefront.warm_up import warm_up
from shelfwise.api.upkeep import Upkeep
from shelfwise.api.worker_metrics import Metrics
from shelfwise.config import Config
from shelfwise.connectors.service import Connector
from shelfwise.connectors.session import Worker
from shelfwise.editing.executor import UploadExecutor
from shelfwise.editing.model_editor import ModelEditor
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.errors import ShelfwiseError
from shelfwise.store.connection.client import RedisClient


def create_app(config: Config, redis: RedisClient, on_start: Callable[[Exception | None], None]) -> Gateway:
    """Build the application of one worker.

    `on_start` gets None once it is ready, or the error if it fails.
    """
    metrics = Metrics()
    storefront = Storefront(redis, metrics)
    executor = UploadExecutor(config.upload_memory_mb)
    shelf_editor = ShelfEditor(redis, executor, storefront.shelves.preload)
    model_editor = ModelEditor(redis, executor, storefront.shelves.preload)
    upkeep = Upkeep(storefront, shelf_editor)
    connector = Connector(
        Worker(config, redis, shelf_editor, ConnectorShelves(storefront), storefront.orders)
    )
    services = Services(redis, metrics, storefront, executor, shelf_editor, model_editor, upkeep, connector)
    app = FastAPIOffline(
        title="Shelfwise",
        version=__version__,
        description="Chooses which products to show and at what prices, and learns from what customers buy.",
        static_url="/docs-assets",
        redoc_url=None,
        lifespan=partial(_lifespan, on_start),
        responses=PROBLEMS,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    app.state.services = services
    storefront_router, handlers = storefront_routes(services.storefront)
    others = (
        shelves,
        catalogs,
        connections,
        prices,
        events,
        histories,
        status,
        days,
        console_routes,
    )
    for router in (storefront_router, *(each.router for each in others)):
        app.include_router(router)
    app.mount("/static", Assets())
    for kind in (ShelfwiseError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _as_problem)
    complete_schema(app)
    return Gateway(app, handlers, metrics, services.compiled, config)


async def _as_problem(request: Request, error: Exception) -> Response:
    if isinstance(error, ShelfwiseError):
        return problem_response(error.status, str(error), **error.details)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return problem_response(422, f"{str(first['loc'][-1])[:60]}: {first['msg']}")
    if isinstance(error, HTTPException):
        response = problem_response(
            error.status_code, f"{request.method} {request.scope['path'][:100]}: {error.detail}"
        )
        response.headers.update(error.headers or {})
        return response
    return problem_response(500, INTERNAL_ERROR)


@asynccontextmanager
async def _lifespan(on_start: Callable[[Exception | None], None], app: FastAPI) -> AsyncIterator[None]:
    services: Services = app.state.services

    async def start() -> None:
        try:
            await asyncio.to_thread(warm_up)
        except Exception as error:
            on_start(error)
            raise
        gc.freeze()  # numba leaves many objects, and walking them would pause requests
        gc.set_threshold(20_000)  # more than the requests in flight hold, since those free themselves
        on_start(None)
        services.compiled.set()
        # Shelves are loaded only now, because loading may migrate one, and older workers can then no longer
        # serve it.
        await services.storefront.shelves.keep_fresh()

    jobs = (
        start(),
        services.storefront.ledger.publisher.run(),
        services.upkeep.run(),
        services.connector.run(),
    )
    tasks = [*map(asyncio.create_task, jobs)]
    yield
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    services.storefront.heavy.close()
    services.executor.close()
    await services.redis.close()
