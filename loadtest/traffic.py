"""Shoppers of the `store` world, sent far faster than a Python HTTP client library can."""

import asyncio
import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from typing import Any
from uuid import uuid4

import numpy as np

from loadtest.servers import Shelfwise
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog, draw_sales
from shelfwise.simulation.http_shoppers import browse, shelf_document
from shelfwise.simulation.standard_worlds import SHAPES, draw_shop
from shelfwise.simulation.world import Visit, visit

_PATIENCE_SECONDS = 90
CONTEXT = {"basket": {"min": 0, "max": 500}, "device": ["phone", "tablet", "desktop"]}


def random_context(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "context": {"basket": round(rng.uniform(0, 500), 2), "device": CONTEXT["device"][rng.integers(3)]}
    }


def store_world(**settings: Any) -> tuple[dict[str, Any], Visit]:
    drawn = draw_shop(SHAPES["store"], np.random.default_rng([1000, 0]), settings)
    return shelf_document(drawn.settings, drawn.items), visit(drawn.shelf(), drawn.truth)


def open_store(server: Shelfwise, shelf: str, **settings: Any) -> Visit:
    document, typical_visit = store_world(**settings)
    server.http.put(f"/shelves/{shelf}", json=document).raise_for_status()
    return typical_visit


def catalogue_world(items: int, **settings: Any) -> tuple[dict[str, Any], Visit]:
    """Build the world `catalogue`, with its recent sales, at another size."""
    rng = np.random.default_rng([1000, 0])
    chosen, stock = draw_catalog(CATALOG_WORLDS["catalogue"], items, rng, settings)
    stock = stock.with_recent_sales(dict(enumerate(draw_sales(stock.appeal, "true", rng))))
    return shelf_document(chosen, stock.items), stock.visit(chosen)


def open_catalogue(server: Shelfwise, shelf: str, items: int, **settings: Any) -> Visit:
    document, typical_visit = catalogue_world(items, **settings)
    server.http.put(f"/shelves/{shelf}", json=document).raise_for_status()
    return typical_visit


class Connection:
    def __init__(self, port: int, key: str = "none") -> None:
        self._port = port
        self._key = key
        self._streams = None

    async def post(self, path: str, document: object) -> tuple[int, Any]:
        """Send a request, and return the status and the answer. Status 0 stands for a broken connection."""
        body = json.dumps(document).encode()
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                reader, writer = self._streams = self._streams or await asyncio.open_connection(
                    "127.0.0.1", self._port
                )
                headers = (
                    f"Host: localhost\r\nAuthorization: Bearer {self._key}\r\nContent-Length: {len(body)}"
                )
                writer.write(f"POST {path} HTTP/1.1\r\n{headers}\r\n\r\n".encode() + body)
                head = (await reader.readuntil(b"\r\n\r\n")).lower()
                length = int(head.split(b"content-length: ")[1].split(b"\r")[0])
                return int(head[9:12]), json.loads(await reader.readexactly(length))
        except (OSError, asyncio.IncompleteReadError):
            await self.close()
            return 0, None

    async def close(self) -> None:
        if self._streams:
            writer = self._streams[1]
            self._streams = None
            writer.close()
            with suppress(OSError):
                await writer.wait_closed()


@dataclass
class Shoppers:
    """These shoppers retry as a storefront should, and keep their own record of what was acknowledged."""

    port: int
    shelf: str
    typical_visit: Visit
    describe: Callable[[np.random.Generator], dict[str, Any]] = lambda rng: {}
    acknowledged: list[dict[str, Any]] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # the true expected value of each offer
    revenue: Decimal = Decimal(0)
    purchases: int = 0
    degraded: int = 0
    refused: int = 0  # feedback for a decision that the service no longer knew
    slowest_degraded: float = 0.0
    keep_going: bool = True
    key: str = "none"
    pause_seconds: float = 0.0  # between one visit and the next
    fills_baskets: bool = False  # and sends some of them back
    refunds: list[dict[str, Any]] = field(default_factory=list)  # that were acknowledged
    refunded: Decimal = Decimal(0)
    sold: Counter[str] = field(default_factory=Counter)

    async def send(self, customers: int, at_once: int = 16) -> None:
        rng = np.random.default_rng(len(self.acknowledged))
        numbers = count()
        run = uuid4().hex

        async def one_after_another() -> None:
            connection = Connection(self.port, self.key)
            while self.keep_going and (number := next(numbers)) < customers:
                await self._one(connection, f"{run}-{number}", rng)
                if self.pause_seconds:
                    await asyncio.sleep(self.pause_seconds)
            await connection.close()

        await asyncio.gather(*(one_after_another() for _ in range(at_once)))

    async def _one(self, connection: Connection, request_id: str, rng: np.random.Generator) -> None:
        request = {"shelf": self.shelf, "request_id": request_id, **self.describe(rng)}
        _, decision, seconds = await until_answered(connection, "/decide", request)
        if decision["degraded"]:
            self.degraded = self.degraded + 1
            self.slowest_degraded = max(self.slowest_degraded, seconds)
            await asyncio.sleep(0.02)
            return
        bought, value = browse(self.typical_visit, decision["offers"], rng.random())
        self.values.append(value)
        basket = {bought["item_id"]: 1} if bought else {}
        report = {"decision_id": decision["decision_id"], "item_id": bought and bought["item_id"]}
        if bought and self.fills_baskets:
            others = [each["item_id"] for each in decision["offers"] if rng.random() < 0.2]
            basket = {item_id: int(rng.geometric(0.6)) for item_id in (*basket, *others)}
            items = [{"item_id": item_id, "quantity": units} for item_id, units in basket.items()]
            report = {"decision_id": decision["decision_id"], "items": items}
        if not await self._report(connection, "/feedback", report, self.acknowledged):
            return
        prices = {each["item_id"]: Decimal(str(each["price"])) for each in decision["offers"]}
        self.purchases += bool(basket)
        self.revenue += sum(units * prices[item_id] for item_id, units in basket.items())
        self.sold.update(basket)
        for item_id, units in basket.items() if self.fills_baskets else ():
            if quantity := int(rng.binomial(units, 0.15)):
                refund = {"decision_id": decision["decision_id"], "refund_id": item_id, "item_id": item_id}
                if await self._report(connection, "/refund", refund | {"quantity": quantity}, self.refunds):
                    self.refunded += quantity * prices[item_id]

    async def _report(self, connection: Connection, path: str, event: dict[str, Any], ledger: list) -> bool:
        if is_taken := (await until_answered(connection, path, event))[0] == 200:
            ledger.append(event)
        self.refused += not is_taken
        return is_taken


async def until_answered(connection: Connection, path: str, document: object) -> tuple[int, Any, float]:
    clock = asyncio.get_running_loop().time
    async with asyncio.timeout(_PATIENCE_SECONDS):
        while True:
            started = clock()
            status, answer = await connection.post(path, document)
            if status not in (0, 503):
                return status, answer, clock() - started
            await asyncio.sleep(0.05)
