"""What the routes of one worker share."""

import asyncio
from dataclasses import dataclass, field
from typing import Annotated, Any
from weakref import WeakValueDictionary

from fastapi import Depends, Path, Request
from msgspec import json
from starlette.responses import Response

from shelfwise.api.bodies import Uploads
from shelfwise.api.helpers import Helpers
from shelfwise.api.metrics import Metrics
from shelfwise.api.storefront.service import Storefront
from shelfwise.catalog.settings import SHELF_NAME
from shelfwise.store.keys import keys_of
from shelfwise.store.link import Link
from shelfwise.store.parts import Parts


@dataclass
class Services:
    link: Link
    metrics: Metrics
    storefront: Storefront
    helpers: Helpers
    uploads: Uploads = field(default_factory=Uploads)
    highest_counts: dict[tuple[object, ...], float] = field(default_factory=dict)  # that /metrics has given
    edit_locks: WeakValueDictionary[str, asyncio.Lock] = field(default_factory=WeakValueDictionary)
    reports: dict[str, Parts] = field(default_factory=dict)  # the last read of each shelf's

    @property
    def compiled(self) -> asyncio.Event:
        return self.storefront.shelves.compiled


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


async def _shelf(shelf: Annotated[str, Path(json_schema_extra={"pattern": SHELF_NAME})]) -> str:
    keys_of(shelf)  # refuses a bad name, and says what a good one is
    return shelf


Shared = Annotated[Services, Depends(_services)]
ShelfPath = Annotated[str, Depends(_shelf)]


def json_response(document: Any) -> Response:
    """Bytes are taken to be JSON already, and decimals stay exact."""
    encoded = (
        document if isinstance(document, bytes) else json.Encoder(decimal_format="number").encode(document)
    )
    return Response(encoded, media_type="application/json")
