"""A shop with two placements whose customers place, change and cancel orders, and the audit of its books."""

import asyncio
import json
import random
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count
from typing import Any

from redis.crc import key_slot

from loadtest.books import FIGURES, Books
from loadtest.deployments import SHELF
from loadtest.servers import SLOTS_PER_NODE, Shelfwise, eventually
from loadtest.traffic import Connection, until_answered

_COSTS = {f"p{number}-{size}": 4.25 + number for number in range(8) for size in "SML"}
_STOCK = {item: (10**6, 10**6, 25)[row % 7 % 3] for row, item in enumerate(_COSTS)}
_MAX_CUSTOMERS = 100_000
_PAUSE_SECONDS = 0.02


def _name(stem: str, is_beside: bool) -> str:
    """Name a shelf that a Cluster puts on the node which the faults strike, or on another."""
    node = key_slot(SHELF.encode()) // SLOTS_PER_NODE
    names = (f"{stem}-{number}" for number in count())
    return next(name for name in names if (key_slot(name.encode()) // SLOTS_PER_NODE == node) == is_beside)


@dataclass
class OrderingShop:
    """Every sale is reported as an order, and some as feedback too. `books` has what was acknowledged."""

    server: Shelfwise
    source_is_struck: bool
    books: Books = field(default_factory=lambda: Books(_COSTS, _STOCK))
    credited: set[str] = field(default_factory=set)
    refused: int = 0
    keep_going: bool = True

    def __post_init__(self) -> None:
        self.source = _name("shop", self.source_is_struck)
        self.placements = _name("home", True), _name("cart", False)
        items = [
            {"id": item, "group": item[:-2], "price": 2 * cost, "cost": cost, "stock": _STOCK[item]}
            for item, cost in _COSTS.items()
        ]
        settings = {"max_items": 3, "tax_rate": 0.19, "pricing": "posted", "items": items}
        self.server.http.put(f"/shelves/{self.source}", json=settings).raise_for_status()
        for name in self.placements:
            placement = {"max_items": 3, "catalog_from": self.source}
            self.server.http.put(f"/shelves/{name}", json=placement).raise_for_status()

    async def send(self, at_once: int = 3) -> None:
        numbers = count()

        async def one_after_another() -> None:
            connection = Connection(self.server.port)
            while self.keep_going and (number := next(numbers)) < _MAX_CUSTOMERS:
                await self._visit(connection, f"c{number}", random.Random(number))
                await asyncio.sleep(_PAUSE_SECONDS)
            await connection.close()

        await asyncio.gather(*(one_after_another() for _ in range(at_once)))

    async def _visit(self, connection: Connection, customer: str, rng: random.Random) -> None:
        lines = []
        events: list[tuple[str, dict[str, Any]]] = []
        for shelf in self.placements:
            request = {"shelf": shelf, "customer_id": customer, "request_id": customer}
            _, decision, _ = await until_answered(connection, "/decide", request)
            if decision["degraded"] or not decision["offers"] or rng.random() < 0.3:
                continue
            line = _line(rng.choice(decision["offers"])["item_id"][:-1] + rng.choice("SML"), rng)
            lines.append(line)
            if rng.random() < 0.5:
                line["decision_id"] = decision["decision_id"]
                basket = {"decision_id": line["decision_id"], "item_id": line["item_id"]}
                events.append(("/feedback", basket | ({"order_id": customer} if rng.random() < 0.5 else {})))
        lines.append(_line(rng.choice([*_COSTS]), rng))
        events += [("/orders", state) for state in self._states(customer, lines, rng)]
        for path, body in rng.sample([*events, rng.choice(events)], len(events) + 1):
            status, answer, _ = await until_answered(connection, path, body)
            self.refused += status != 200
            if status == 200 and path == "/orders":
                self.books.order(body)
                self.credited.update(answer["decisions"])
            elif status == 200:
                self.credited.add(body["decision_id"])

    def _states(self, customer: str, lines: list[dict[str, Any]], rng: random.Random) -> list[dict[str, Any]]:
        now = datetime.now(UTC)
        times = [(now + timedelta(seconds=step)).isoformat() for step in range(3)]
        shelf = rng.choice([self.source, *self.placements])
        placed = {"shelf": shelf, "order_id": customer, "customer_id": customer, "placed_at": times[0]}
        states = [placed | {"updated_at": times[0], "lines": lines}]
        if rng.random() < 0.3:
            returned = [{"item_id": lines[0]["item_id"], "quantity": 1}]
            refund = {"refund_id": "r", "amount": 3.33, "lines": returned, "restock": rng.random() < 0.5}
            states.append(states[-1] | {"updated_at": times[1], "refunds": [refund]})
        if rng.random() < 0.15:
            states.append(states[-1] | {"updated_at": times[2], "status": "cancelled"})
        return states

    def errors(self) -> Decimal:
        """Add up every difference in money, units, stock and credit. A learner may first deliver messages."""
        with suppress(TimeoutError):
            eventually(lambda: not self._errors_now(), 20)
        return self._errors_now()

    def _errors_now(self) -> Decimal:
        def read(shelf: str, path: str) -> dict[str, Any]:
            answer = eventually(
                lambda: self.server.http.get(f"/shelves/{shelf}/{path}").raise_for_status(), 90
            )
            return json.loads(answer.text, parse_float=Decimal)

        expected = self.books.totals()
        stock = self.books.stock()
        listings = [read(shelf, "stats") for shelf in self.placements]
        shop = read(self.source, "stats")["shop"]
        items = read(self.placements[1], "items")["items"]
        differences = [
            self.refused,
            *(
                totals[name] - expected[name]
                for totals in (shop, read(self.source, "days")["total"]["shop"])
                for name in FIGURES
            ),
            sum(item["shop_net_profit"] for item in items) - expected["net_profit"],
            *(item["stock"] - stock[item["id"]] for item in items),
            *(item["available"] != (stock[item["id"]] > 0) for item in items),
            sum(stats["net_revenue"] for stats in listings) - shop["listing_revenue"],
            sum(stats["purchases"] for stats in listings) - len(self.credited),
        ]
        return Decimal(sum(map(abs, differences)))


def _line(item_id: str, rng: random.Random) -> dict[str, Any]:
    return {"item_id": item_id, "quantity": rng.randint(1, 3), "total": rng.randrange(500, 9_000) / 100}
