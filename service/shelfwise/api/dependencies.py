"""The objects that the routes of one worker share, as FastAPI dependencies."""

import asyncio
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request
from msgspec import json
from starlette.responses import Response

from shelfwise.api.request_bodies import UploadSpool
from shelfwise.api.storefront.service import Storefront
from shelfwise.api.upkeep import Upkeep
from shelfwise.api.worker_metrics import Metrics
from shelfwise.catalog.fields import SHELF_NAME
from shelfwise.connectors.service import Connector
from shelfwise.editing.executor import UploadExecutor
from shelfwise.editing.model_editor import ModelEditor
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import keys_of
from shelfwise.store.repositories.parts import Parts


@dataclass
class Services:
    """These live as long as the worker."""

    redis: RedisClient
    metrics: Metrics
    storefront: Storefront
    executor: UploadExecutor
    shelf_editor: ShelfEditor
    model_editor: ModelEditor
    upkeep: Upkeep
    connector: Connector
    uploads: UploadSpool = field(default_factory=UploadSpool)
    # the highest value that /metrics has given for each counter
    highest_counts: dict[tuple[object, ...], float] = field(default_factory=dict)
    reports: dict[str, Parts] = field(default_factory=dict)  # the last report read for each shelf

    @property
    def compiled(self) -> asyncio.Event:
        return self.storefront.shelves.compiled


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _shelf(
    shelf: Annotated[str, Path(description="The shelf's name.", json_schema_extra={"pattern": SHELF_NAME})],
) -> str:
    keys_of(shelf)  # refuses a bad name, and says what a good one is
    return shelf


ServicesDep = Annotated[Services, Depends(_services)]
ShelfPath = Annotated[str, Depends(_shelf)]
DryRun = Annotated[bool, Query(description="Say what would change, and change nothing.")]


def json_response(document: Any) -> Response:
    """Encode a document, keeping decimals exact. Bytes are taken to be JSON already."""
    encoded = (
        document if isinstance(document, bytes) else json.Encoder(decimal_format="number").encode(document)
    )
    return Response(encoded, media_type="application/json")
