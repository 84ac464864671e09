"""A WooCommerce shop for tests: a client for its owner, and a stand-in that serves recorded answers.

tests/system/test_woocommerce_api.py holds the stand-in and a real shop to the same behaviour.
"""

import copy
import hmac
import itertools
import json
import os
import re
import secrets
import ssl
import threading
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, urlsplit

import httpx
import pytest

KEY = "ck_" + "a1" * 20
SECRET = "cs_" + "b2" * 20
FAST_SYNC = "--shop-poll-seconds", 0.3, "--shop-timeout", 2
RECORDED_AT = datetime(2026, 12, 22, 9, 30)  # after the last of the recorded changes
_TLS = httpx.create_ssl_context()  # making one for each request would take most of the time
HOLDS_STOCK = ("processing", "completed", "on-hold", "refunded")


def stamp(**ago):
    return f"{datetime.now(UTC) - timedelta(**ago):%Y-%m-%dT%H:%M:%S}"


def oauth_signature(method, url, query, secret):
    pairs = "&".join(f"{quote(name, safe='')}={quote(str(query[name]), safe='')}" for name in sorted(query))
    text = "&".join([method, quote(url, safe=""), quote(pairs, safe="")])
    return b64encode(hmac.digest(f"{secret}&".encode(), text.encode(), "sha256")).decode()


class Owner:
    """This calls a shop's API without any of the connector's code."""

    def __init__(self, url, key=KEY, secret=SECRET):
        self.url = url
        self.key = key
        self.secret = secret

    @staticmethod
    def of_real_shop():
        names = "WOOCOMMERCE_URL", "WOOCOMMERCE_KEY", "WOOCOMMERCE_SECRET"
        if not all(map(os.environ.get, names)):
            pytest.skip(f"{', '.join(names)} name no real shop")
        return Owner(os.environ[names[0]].rstrip("/"), *map(os.environ.get, names[1:]))

    def send(self, method, path, body=None, **query):
        url = f"{self.url}/wp-json/wc/v3/{path}"
        query |= {
            "oauth_consumer_key": self.key,
            "oauth_nonce": secrets.token_hex(8),
            "oauth_signature_method": "HMAC-SHA256",
            "oauth_timestamp": int(time.time()),
        }
        query["oauth_signature"] = oauth_signature(method, url, query, self.secret)
        return httpx.request(method, url, params=query, json=body, timeout=120, trust_env=False, verify=_TLS)

    def call(self, method, path, body=None, **query):
        return self.send(method, path, body, **query).raise_for_status().json()

    def all_of(self, path, **query):
        query |= {"per_page": 100, "orderby": "id", "order": "asc"}
        first = self.send("GET", path, **query).raise_for_status()
        others = (
            self.call("GET", path, page=page, **query)
            for page in range(2, 1 + int(first.headers["x-wp-totalpages"]))
        )
        return [*itertools.chain(first.json(), *others)]

    def items(self):
        """Return every simple product and variation, by id."""
        products = self.all_of("products")
        variations = (
            self.all_of(f"products/{each['id']}/variations")
            for each in products
            if each["type"] == "variable"
        )
        simple = [each for each in products if each["type"] == "simple"]
        return {str(each["id"]): each for each in itertools.chain(simple, *variations)}

    def edit(self, item, **fields):
        path = f"products/{item['parent_id']}/variations" if item["parent_id"] else "products"
        return self.call("POST", f"{path}/batch", {"update": [{"id": item["id"], **fields}]})["update"][0]

    def order(self, quantities, status="processing", **fields):
        lines = [{"product_id": int(item_id), "quantity": count} for item_id, count in quantities.items()]
        return self.call("POST", "orders", {"status": status, "line_items": lines, **fields})

    def connection(self, **more):
        """Return the body that connects this shop to a shelf."""
        return {
            "platform": "woocommerce",
            "address": self.url,
            "key": self.key,
            "secret": self.secret,
            **more,
        }


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    body: object


class Answer(NamedTuple):
    body: object  # bytes are sent as they are
    status: int = 200
    headers: tuple = ()


def refusal(status, code, message):
    return Answer({"code": code, "message": message, "data": {"status": status}}, status)


class StandIn:
    """This serves the recorded shop, with its dates moved to end now.

    `fault` sees each request first. It may return an answer of its own, or raise ConnectionError to drop the
    connection.
    """

    def __init__(self, folder, certificate=None):
        shift = datetime.now(UTC).replace(tzinfo=None, microsecond=0) - RECORDED_AT

        def moved(match):
            return (datetime.fromisoformat(match[0]) + shift).isoformat()

        def read(name):
            text = (folder / f"{name}.json").read_text()
            return json.loads(re.sub(r"\d{4}-\d\d-\d\dT[\d:]{8}", moved, text))

        variations = itertools.chain(*read("variations").values())
        self.products = {each["id"]: each for each in (*read("products"), *variations)}
        self.orders = {each["id"]: each for each in read("orders")}
        self.refunds = read("refunds")
        self.settings = {each["id"]: each["value"] for each in read("settings")}
        self.taxes = read("taxes")
        self.site = {"name": "Mugs &amp; <b>more</b>", "timezone_string": "Europe/Berlin", "gmt_offset": 1}
        self.webhooks = {}
        self.key = KEY
        self.may_write = True
        self.drops_authorization = False
        self.delivers_webhooks = True
        self.fault = lambda request: None
        self.requests = []
        self.lock = threading.RLock()
        self._templates = copy.deepcopy([self.products[13], self.products[72], self.orders[98]])
        self._ids = itertools.count(1_000)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.shop = self
        self._server.handle_error = lambda *_: None
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"
        self.owner = Owner(self.url)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def column(self, name):
        """Return one field of each simple product and variation, by id."""
        with self.lock:
            return {str(key): each[name] for key, each in self.products.items() if each["type"] != "variable"}

    def charged(self):
        return {item_id: float(price) for item_id, price in self.column("price").items() if price}

    def export(self):
        """Return all that a write of prices may change, except its time."""
        return [
            copy.deepcopy(self.column(name)) for name in ("regular_price", "sale_price", "price", "meta_data")
        ]

    def writes(self):
        return [each for each in self.requests if each.method != "GET"]

    def authenticate(self, method, url, query, authorization):
        key = query.get("oauth_consumer_key")
        if authorization and url.startswith("https") and not self.drops_authorization:
            key = (
                self.key
                if authorization == "Basic " + b64encode(f"{self.key}:{SECRET}".encode()).decode()
                else None
            )
        elif key:
            signed = {name: value for name, value in query.items() if name != "oauth_signature"}
            if key != self.key:
                return refusal(401, "woocommerce_rest_authentication_error", "Consumer key is invalid.")
            if query["oauth_signature"] != oauth_signature(method, url, signed, SECRET):
                return refusal(401, "woocommerce_rest_authentication_error", "Invalid signature.")
        if not key:
            return refusal(401, "woocommerce_rest_cannot_view", "Sorry, you cannot list resources.")
        if method != "GET" and not self.may_write:
            return refusal(
                401, "woocommerce_rest_authentication_error", "The API key has no write permissions."
            )
        return None

    def answer(self, request):
        """Carry out a request."""
        with self.lock:
            return copy.deepcopy(self._read(request) if request.method == "GET" else self._write(request))

    def _read(self, request):
        match request.path.split("/"):
            case ["settings", "general" | "tax"]:
                return Answer([{"id": name, "value": value} for name, value in self.settings.items()])
            case ["products"]:
                records = [each for each in self.products.values() if not each["parent_id"]]
            case ["products", "categories"]:
                terms = itertools.chain(*(each.get("categories", ()) for each in self.products.values()))
                records = {each["id"]: {"parent": 0, **each} for each in terms}.values()
            case ["products", parent, "variations"]:
                records = [each for each in self.products.values() if each["parent_id"] == int(parent)]
            case ["orders", order, "refunds"]:
                records = self.refunds.get(order, [])
            case ["orders" | "webhooks" as name]:
                records = getattr(self, name).values()
            case ["taxes"]:
                records = self.taxes
            case _:
                return refusal(404, "rest_no_route", "No route was found.")
        return _page(records, request.query)

    def _write(self, request):
        body = request.body
        match request.method, *request.path.split("/"):
            case "POST", "products", *parent, "batch":
                if sum(map(len, body.values())) > 100:
                    return refusal(413, "woocommerce_rest_request_entity_too_large", "Too many items.")
                parent_id = int(parent[0]) if parent else 0
                created = [self._create(each, parent_id) for each in body.get("create", ())]
                updated = [self.update(each) for each in body.get("update", ())]
                return Answer(
                    {name: done for name, done in (("create", created), ("update", updated)) if done}
                )
            case "DELETE", "products", number:
                for each in [
                    each for each in self.products.values() if int(number) in (each["id"], each["parent_id"])
                ]:
                    each.update(status="trash", date_modified_gmt=stamp())
                    if request.query.get("force"):
                        del self.products[each["id"]]
                return Answer({"id": int(number)})
            case "POST", "orders":
                return Answer(self._place(body), 201)
            case "POST", "orders", number:
                return Answer(self._set_status(self.orders[int(number)], body["status"]))
            case "DELETE", "orders", number:
                self.orders[int(number)].update(status="trash", date_modified_gmt=stamp())
                return Answer({"id": int(number)})
            case "POST", "webhooks":
                number = next(self._ids)
                self.webhooks[number] = {"id": number, "status": "active", **body}
                return Answer(self.webhooks[number], 201)
            case "POST", "webhooks", "batch":
                return Answer({"delete": [self.webhooks.pop(number) for number in body["delete"]]})
            case "POST", "webhooks", number:
                self.webhooks[int(number)] |= body
                return Answer(self.webhooks[int(number)])
        return refusal(404, "rest_no_route", "No route was found.")

    def _create(self, fields, parent_id):
        record = copy.deepcopy(self._templates[bool(parent_id)])
        blank = {"regular_price": "", "sku": "", "manage_stock": False, "stock_quantity": None}
        record |= {
            **blank,
            "id": next(self._ids),
            "parent_id": parent_id,
            "cost_of_goods_sold": {"total_value": 0},
        }
        self.products[record["id"]] = record
        return self.update({**fields, "id": record["id"]})

    def update(self, fields):
        """Save a product or a variation."""
        if (record := self.products.get(fields["id"])) is None:
            return {
                "id": fields["id"],
                "error": refusal(400, "woocommerce_rest_product_invalid_id", "Invalid ID.").body,
            }
        for entry in fields.get("meta_data", ()):
            others = [each for each in record["meta_data"] if each["key"] != entry["key"]]
            record["meta_data"] = others + [entry] * (entry["value"] is not None)
        record |= {name: value for name, value in fields.items() if name != "meta_data"}
        if record["sale_price"] and float(record["sale_price"]) >= float(record["regular_price"] or 0):
            record["sale_price"] = ""
        is_in_dates = (
            (record["date_on_sale_from_gmt"] or "") <= stamp() <= (record["date_on_sale_to_gmt"] or "9")
        )
        record["price"] = (is_in_dates and record["sale_price"]) or record["regular_price"]
        if record["manage_stock"] is True:
            record["stock_status"] = "instock" if record["stock_quantity"] > 0 else "outofstock"
        for each in (record, self.products.get(record["parent_id"], {})):
            each["date_modified_gmt"] = stamp()
        return record

    def _place(self, fields):
        order = copy.deepcopy(self._templates[2]) | {"id": next(self._ids), "date_created_gmt": stamp()}
        order |= {**fields, "status": "pending", "line_items": []}
        for line in fields["line_items"]:
            item = self.products[line["product_id"]]
            ids = {
                "product_id": item["parent_id"] or item["id"],
                "variation_id": item["id"] * bool(item["parent_id"]),
            }
            order["line_items"].append(
                {**line, **ids, "total": f"{line['quantity'] * float(item['price']) / 1.19:.2f}"}
            )
        self.orders[order["id"]] = order
        return self._set_status(order, fields["status"], "order.created")

    def _set_status(self, order, status, topic="order.updated"):
        sign = (order["status"] in HOLDS_STOCK) - (status in HOLDS_STOCK)
        for line in order["line_items"] if sign else ():
            item = self.products[line["variation_id"] or line["product_id"]]
            if item["manage_stock"] is True:
                self.update(
                    {"id": item["id"], "stock_quantity": item["stock_quantity"] + sign * line["quantity"]}
                )
        order.update(status=status, date_modified_gmt=stamp())
        for webhook in self.webhooks.values() if self.delivers_webhooks else ():
            if (webhook["topic"], webhook["status"]) == (topic, "active"):
                threading.Thread(target=deliver, args=(webhook, json.dumps(order).encode())).start()
        return order


def deliver(webhook, body):
    signature = b64encode(hmac.digest(webhook["secret"].encode(), body, "sha256"))
    headers = {"X-WC-Webhook-Signature": signature, "X-WC-Webhook-Topic": webhook["topic"]}
    return httpx.post(
        webhook["delivery_url"], content=body, headers=headers, trust_env=False, timeout=60, verify=_TLS
    )


def _page(records, query):
    def is_wanted(record):
        return (
            (record.get("status") == "trash") == (query.get("status") == "trash")
            and record.get("date_modified_gmt", "9") > query.get("modified_after", "")
            and record.get("date_created_gmt", "9") > query.get("after", "")
            and str(record["id"]) in query.get("include", str(record["id"])).split(",")
        )

    size = int(query.get("per_page", 10))
    if size > 100:
        return refusal(400, "rest_invalid_param", "Invalid parameter(s): per_page")
    found = sorted(
        filter(is_wanted, records), key=lambda each: each["id"], reverse=query.get("order") != "asc"
    )
    page = found[int(query.get("offset", 0)) or (int(query.get("page", 1)) - 1) * size :][:size]
    if fields := query.get("_fields"):
        page = [{name: value for name, value in each.items() if name in fields.split(",")} for each in page]
    return Answer(page, headers=(("X-WP-Total", len(found)), ("X-WP-TotalPages", -(-len(found) // size))))


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        shop = self.server.shop
        target = urlsplit(self.path)
        query = dict(parse_qsl(target.query))
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        request = Request(
            self.command, target.path.removeprefix("/wp-json/").removeprefix("wc/v3/"), query, body
        )
        shop.requests.append(request)
        with suppress(ConnectionError):
            answer = (
                shop.fault(request)
                or (not request.path and Answer(shop.site))
                or shop.authenticate(
                    self.command, shop.url + target.path, query, self.headers["Authorization"]
                )
                or shop.answer(request)
            )
            content = answer.body if isinstance(answer.body, bytes) else json.dumps(answer.body).encode()
            self.send_response(answer.status)
            for name, value in (*answer.headers, ("Content-Length", len(content))):
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_DELETE = respond

    def log_message(self, *message):
        pass
