"""The example shop, driven through its own pages. Its database is the independent record."""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal
from html import unescape
from pathlib import Path

import httpx
import pytest

from loadtest.servers import Shelfwise, eventually, free_port
from tests.shop import Shop

MANAGE = Path(__file__).parents[2] / "examples/oscar/manage.py"
STAFF = {"username": "staff@example.com", "password": "only for this test"}
ADDRESS = {"first_name": "A", "last_name": "B", "line1": "Street 1", "line4": "City", "postcode": "10115"}
CENT = Decimal("0.01")


class Visitor:
    def __init__(self, http):
        self.http = http

    def get(self, path):
        return self.http.get(path).raise_for_status().text

    def post(self, path, **fields):
        token = {"csrfmiddlewaretoken": self.http.cookies["csrftoken"]}
        return self.http.post(path, data=token | fields).raise_for_status()

    def listing(self):
        """Return the home page's items, in order, with their prices."""
        tiles = re.findall(
            r'data-item="([^"]+)".*?price_color">€([\d.]+)', unescape(self.get("/")), re.DOTALL
        )
        return {item_id: float(price) for item_id, price in tiles}

    def buy(self, quantities):
        self.get("/accounts/login/")
        for product, quantity in quantities.items():
            self.post(f"/basket/add/{product}/", quantity=quantity)
        self.post("/checkout/", username="guest@example.com", options="anonymous")
        self.post("/checkout/shipping-address/", **ADDRESS)
        assert self.post("/checkout/preview/", action="place_order").url.path == "/checkout/thank-you/"


class Oscar:
    def __init__(self, folder, url):
        self.folder = folder
        self.port = free_port()
        self.clients = []
        self.environment = os.environ | {
            "OSCAR_DATA": str(folder),
            "SHELFWISE_URL": url,
            "PYTHONPATH": str(MANAGE.parents[2] / "integrations/python"),
            "DJANGO_SUPERUSER_PASSWORD": STAFF["password"],
        }

    def manage(self, *arguments):
        command = [sys.executable, MANAGE, *arguments]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=300)

    def visitor(self):
        self.clients.append(
            httpx.Client(base_url=f"http://127.0.0.1:{self.port}", follow_redirects=True, timeout=60)
        )
        return Visitor(self.clients[-1])

    def rows(self, query):
        with closing(sqlite3.connect(self.folder / "shop.sqlite3")) as database:
            return database.execute(query).fetchall()

    def totals(self):
        """Return the orders, units and net revenue that are not cancelled, by Oscar's own tables."""
        kept = "FROM order_order o {} WHERE o.status != 'Cancelled'"
        orders = [Decimal(str(total)) for (total,) in self.rows("SELECT total_excl_tax " + kept.format(""))]
        ((units,),) = self.rows(
            "SELECT sum(quantity) " + kept.format("JOIN order_line l ON l.order_id = o.id")
        )
        refunds = self.rows("SELECT amount " + kept.format("JOIN order_paymentevent e ON e.order_id = o.id"))
        refunded = sum((Decimal(str(amount)) / Decimal("1.19")).quantize(CENT) for (amount,) in refunds)
        return [len(orders), units, float(sum(orders) - refunded)]


@pytest.fixture
def shelfwise(tmp_path):
    with Shelfwise(tmp_path / "shelfwise", "--redis-timeout", 10) as server:
        yield server


@pytest.fixture
def oscar(tmp_path, shelfwise):
    oscar = Oscar(tmp_path / "oscar", shelfwise.url)
    staff = "createsuperuser", "--noinput", "--username", "staff", "--email", STAFF["username"]
    for arguments in (["open_shop"], staff):
        result = oscar.manage(*arguments)
        assert result.returncode == 0, result.stderr
    command = [sys.executable, MANAGE, "runserver", "--noreload", f"127.0.0.1:{oscar.port}"]
    with subprocess.Popen(command, env=oscar.environment) as process:
        try:
            eventually(lambda: answers(oscar.visitor()), 120)
            yield oscar
        finally:
            process.terminate()
            for each in oscar.clients:
                each.close()


def answers(visitor):
    try:
        return visitor.get("/accounts/login/")
    except httpx.TransportError:
        return None


def test_the_shop_and_shelfwise_agree_to_the_cent_through_refunds_cancellations_and_an_outage(
    oscar, shelfwise
):
    shelf = Shop(shelfwise, "oscar")
    products = dict(oscar.rows("SELECT upc, id FROM catalogue_product"))
    shelf.patch("/items/pot-large", price=41.37).raise_for_status()
    posted = shelf.prices()

    first = oscar.visitor()
    shown = first.listing()
    assert len(shown) == 4
    assert shown.items() <= posted.items()
    first.buy({products[next(iter(shown))]: 3})
    assert "41.37" in first.http.get(f"/catalogue/large-teapot_{products['pot-large']}/").text
    oscar.visitor().buy({products["pot-large"]: 2, products["tea-green"]: 7})
    oscar.visitor().buy({products["mug-white"]: 1})
    assert oscar.rows("SELECT total_incl_tax FROM order_order")[1] == (pytest.approx(2 * 41.37 + 7 * 6.49),)
    assert shelf.totals("orders", "units", "net_revenue") == oscar.totals()
    assert shelf.stats()["purchases"] == 1

    staff = oscar.visitor()
    staff.get("/dashboard/login/")
    staff.post("/dashboard/login/", next="/dashboard/", **STAFF)
    _, refunded, cancelled = (
        number for (number,) in oscar.rows("SELECT number FROM order_order ORDER BY id")
    )
    ((line,),) = oscar.rows("SELECT max(id) FROM order_line WHERE upc = 'tea-green'")
    event = {"payment_event_type": "refunded", "amount": "12.98", f"selected_line_qty_{line}": 2}
    staff.post(
        f"/dashboard/orders/{refunded}/", line_action="create_payment_event", selected_line=line, **event
    )
    assert oscar.rows("SELECT amount FROM order_paymentevent") == [(12.98,)]
    before = oscar.totals()
    assert shelf.totals("orders", "units", "net_revenue") == before

    shelfwise.stop()
    late = oscar.visitor()
    assert late.listing().items() <= posted.items()
    assert late.listing()
    late.buy({products["pot-large"]: 1})
    staff.post(f"/dashboard/orders/{cancelled}/", order_action="change_order_status", new_status="Cancelled")
    assert oscar.rows("SELECT total_incl_tax FROM order_order ORDER BY id")[-1] == (41.37,)
    assert "2 of 2 orders are still to be reported" in oscar.manage("send_orders").stderr

    shelfwise.launch()
    shelfwise.ready()
    assert oscar.manage("send_orders").stdout == "Orders reported: 2\n"
    assert shelf.totals("orders", "units", "net_revenue") == oscar.totals() != before
    assert oscar.totals()[:2] == [3, 13]
