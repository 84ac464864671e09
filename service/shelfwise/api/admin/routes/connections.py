"""Routes that connect a shelf to a shop, and the one to which the shop sends its webhooks."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shelfwise.api.admin.reports.connections import read_connection_report
from shelfwise.api.admin.schemas.connections import ConnectionStatus
from shelfwise.api.admin.schemas.status import Health
from shelfwise.api.dependencies import Services, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body, text_answer
from shelfwise.api.request_bodies import read_json_body
from shelfwise.connectors.requests import ConnectionRequest
from shelfwise.connectors.service import not_connected
from shelfwise.connectors.woocommerce.plugin import plugin_zip
from shelfwise.validation import parse

router = APIRouter(tags=["connections"])

_PATH = "/shelves/{shelf}/connection"


@router.put(_PATH, response_model=ConnectionStatus, openapi_extra=json_body(ConnectionRequest))
async def connect_shop(shelf: ShelfPath, request: Request, services: ServicesDep) -> Response:
    """Connect a shop, creating the shelf if need be. No price is written until `price_approval` allows it."""
    wanted = parse(ConnectionRequest, await read_json_body(request.scope, request.receive))
    await services.connector.connect(shelf, wanted)
    return await _status(services, shelf)


@router.get(_PATH, response_model=ConnectionStatus)
async def get_connection(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get the state of the sync. A shelf that is not connected gives a 404."""
    return await _status(services, shelf)


@router.post(f"{_PATH}/sync", response_model=ConnectionStatus)
async def sync_shop(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Have the whole catalogue read again, and anything that has failed tried again at once."""
    await services.connector.sync_now(shelf)
    return await _status(services, shelf)


@router.delete(_PATH, status_code=204)
async def disconnect_shop(
    shelf: ShelfPath,
    services: ServicesDep,
    force: Annotated[bool, Query(description="End the connection at once, and restore nothing.")] = False,
) -> None:
    """Start to restore the shop's own prices. The connection ends once they all are. The shelf stays."""
    await services.connector.disconnect(shelf, force)


@router.post("/webhooks/{shelf}", response_model=Health)
async def receive_webhook(shelf: ShelfPath, request: Request, services: ServicesDep) -> dict[str, str]:
    """Take an order from the connected shop. It needs the shop's signature in place of a key."""
    body = await read_json_body(request.scope, request.receive)
    await services.connector.receive_webhook(shelf, request.headers, body)
    return {"status": "ok"}


@router.get(
    "/plugins/woocommerce.zip", response_class=Response, responses=text_answer("application/octet-stream")
)
async def get_woocommerce_plugin() -> Response:
    """Get the WordPress plug-in, which shows a shelf's offers in the shop."""
    return Response(await asyncio.to_thread(plugin_zip), media_type="application/octet-stream")


async def _status(services: Services, shelf: str) -> Response:
    report = await read_connection_report(
        services.redis, shelf, await services.storefront.shelves.current(shelf)
    )
    if report is None:
        raise not_connected(shelf)
    return json_response(report.document())
