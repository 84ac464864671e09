"""A listing, a product page, a cart and a refund at posted prices, with only the standard library."""

import json
import os
import time
import uuid
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("SHELFWISE_URL", "http://127.0.0.1:8000")
HEADERS = {
    "Content-Type": "application/json",
    "Authorization": f"Bearer {os.environ.get('SHELFWISE_API_KEY')}",
}


def post(path: str, body: dict, attempts: int, pause: float) -> dict | None:
    """None if Shelfwise never answered. Every call is safe to repeat."""
    for attempt in range(attempts):
        time.sleep(pause * attempt)
        try:
            with urlopen(Request(URL + path, json.dumps(body).encode(), HEADERS), timeout=1.5) as response:
                return json.load(response)
        except HTTPError as error:
            if error.code < 500:
                raise ValueError(json.load(error)["detail"]) from None
        except (OSError, HTTPException):
            pass
    return None


def listing(customer_id: str) -> dict | None:
    """Which items to show, in order and at what prices. None means: show your own."""
    visit = {"request_id": str(uuid.uuid4()), "customer_id": customer_id}
    return post("/decide", visit, attempts=2, pause=0)


def prices(item_ids: list[str]) -> dict[str, float] | None:
    """For a product page or a cart. None means: use the prices that you last had."""
    answer = post("/prices", {"item_ids": item_ids}, attempts=2, pause=0)
    return answer and {each["item_id"]: each["price"] for each in answer["prices"]}


def order_of(customer_id: str, cart: dict[str, int], charged: dict[str, float]) -> dict:
    """Its totals are without tax, which this shop's prices do not include."""
    lines = [
        {"item_id": item, "quantity": units, "total": units * charged[item]} for item, units in cart.items()
    ]
    return {"order_id": str(uuid.uuid4()), "customer_id": customer_id, "lines": lines}


def report(order: dict) -> dict | None:
    """Send the whole order whenever it changes. None means: keep it, and send it again later."""
    return post("/orders", order, attempts=5, pause=1)


customer = str(uuid.uuid4())
decision = listing(customer)
if decision is None or not decision["offers"]:
    print("showing the shop's own offer")
else:
    print("listing", decision["offers"])
    shown = {each["item_id"]: each["price"] for each in decision["offers"]}
    first, last = decision["offers"][0]["item_id"], decision["offers"][-1]["item_id"]
    print("product page", prices([first]) or shown)
    cart = {first: 2, last: 1}
    charged = prices(list(cart)) or shown
    print("cart", round(sum(charged[item] * quantity for item, quantity in cart.items()), 2))
    order = order_of(customer, cart, charged)
    print("order", report(order))
    order["refunds"] = [{"refund_id": "r1", "amount": charged[first], "lines": [{"item_id": first}]}]
    print("refund", report(order))
