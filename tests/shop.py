"""A shelf on a running server, driven over HTTP."""

import time
from datetime import UTC, datetime, timedelta
from itertools import count

from loadtest.servers import eventually
from tests.support import laptops

LISTED = {"a1": 10, "a2": 12, "a3": 11, "a4": 14}  # the laptops' list prices
BOUTIQUE = {"tee-S": 20, "tee-M": 20, "tee-L": 30, "mug": 10, "cap": 15, "pin": 5}
_orders = count()


def clothes(**settings):
    """Return a shelf of a shirt in three sizes and a mug, whose prices are fixed and include 25% tax."""
    items = [
        {"id": f"tee-{size}", "group": "tee", "price": price, "cost": 6, "stock": 10}
        for size, price in (("S", 20), ("M", 20), ("L", 25))
    ]
    mug = {"id": "mug", "price": 10, "cost": 3, "stock": 10}
    return {"max_items": 2, "tax_rate": 0.25, "items": [*items, mug], **settings}


def boutique(**settings):
    items = [
        {"id": name, "price": price, "cost": price / 2, "group": "tee" if "tee" in name else None}
        for name, price in BOUTIQUE.items()
    ]
    rules = {"price_range": {"min": 0.85, "max": 1.15}, "max_price_change": 0.1, "price_test_budget": 0.05}
    modes = {"pricing": "posted", "price_scope": "shop", "price_by_group": True, "objective": "profit"}
    # The period has just begun, so nothing is due during a test.
    period = {"price_period_offset_seconds": time.time() % 86_400 - 5}
    return {"max_items": 2, "seed": 1, "items": items, **rules, **modes, **period, **settings}


def sell(shop, times=12):
    for _ in range(times):
        shop.order(str(next(_orders)), *(name for name in BOUTIQUE if name != "pin"))


def line(item_id, quantity=1, total=None, **fields):
    return {"item_id": item_id, "quantity": quantity, "total": total, **fields}


def from_now(**span):
    return (datetime.now(UTC) + timedelta(**span)).isoformat()


def prices_in(offers):
    return {offer["item_id"]: offer["price"] for offer in offers}


class Shop:
    def __init__(self, server, name):
        self.server = server
        self.http = server.http
        self.name = name
        self.path = f"/shelves/{name}"

    def put(self, document=None, **changes):
        self.http.put(self.path, json=document or laptops(**changes)).raise_for_status()
        return self

    def ask(self, **fields):
        return self.http.post("/decide", json={"shelf": self.name, **fields})

    def decide(self, **fields):
        return self.ask(**fields).raise_for_status().json()

    def shown(self, **fields):
        return prices_in(self.decide(**fields)["offers"])

    def move_prices(self):
        """Show every item until the listing's posted prices have left their list prices."""
        listed = self.column("price")

        def have_moved():
            for item_id in listed:
                self.report(self.decide(candidates=[item_id], fill=True), None)
            return self.prices() != listed

        eventually(have_moved, 90)

    def report(self, decision, item_id):
        return self.http.post("/feedback", json={"decision_id": decision["decision_id"], "item_id": item_id})

    def buy(self, decision, **quantities):
        items = [{"item_id": item_id, "quantity": units} for item_id, units in quantities.items()]
        return self.http.post("/feedback", json={"decision_id": decision["decision_id"], "items": items})

    def refund(self, decision, refund_id, item_id, **fields):
        named = {"decision_id": decision["decision_id"], "refund_id": refund_id, "item_id": item_id}
        return self.http.post("/refund", json={**named, **fields})

    def send_order(self, order_id, *lines, **fields):
        """Each line is a dictionary, or an item's id."""
        given = [line(each) if isinstance(each, str) else each for each in lines]
        return self.http.post(
            "/orders", json={"shelf": self.name, "order_id": order_id, "lines": given, **fields}
        )

    def order(self, order_id, *lines, **fields):
        return self.send_order(order_id, *lines, **fields).raise_for_status().json()

    def totals(self, *names):
        totals = self.stats()["shop"]
        return [totals[name] for name in names]

    def column(self, name):
        return {item_id: item[name] for item_id, item in self.items(limit=10_000).items()}

    def days(self, **query):
        return self.http.get(f"{self.path}/days", params=query).raise_for_status().json()

    def quote(self, **fields):
        return self.http.post("/prices", json={"shelf": self.name, **fields})

    def prices(self, **fields):
        return prices_in(self.quote(**fields).raise_for_status().json()["prices"])

    def patch(self, path="", **fields):
        return self.http.patch(self.path + path, json=fields)

    def items(self, **query):
        found = self.http.get(f"{self.path}/items", params=query).raise_for_status().json()["items"]
        return {item["id"]: item for item in found}

    def document(self):
        return self.http.get(self.path).raise_for_status().json()

    def upload(self, data, **query):
        headers = {"content-type": "text/csv"}
        return self.http.post(f"{self.path}/history", content=data, headers=headers, params=query)

    def upload_catalog(self, data, **query):
        return self.http.put(f"{self.path}/catalog", content=data, params=query)

    def stats(self):
        return self.server.stats(self.name)

    def model(self):
        return self.server.model(self.name)


def assert_problem(response, status, cause):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    assert cause in response.json()["detail"]
