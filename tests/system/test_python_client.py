import asyncio
import json
import subprocess
import sys
import threading
import time
import zipfile
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from loadtest.servers import free_port
from shelfwise_client import (
    AsyncClient,
    Client,
    Offer,
    Order,
    OrderLine,
    Purchase,
    Refund,
    RefundLine,
    Refused,
    Unavailable,
    calls,
    last_prices,
)
from tests.shop import clothes

FOLDER = Path(__file__).parents[2] / "integrations/python"
ORDER = Order("1", [OrderLine("mug")])
RECORDED = 200, {"status": "recorded", "added_by_a_later_server": 1}
BUSY = 503, {"detail": "Redis is away"}


class Awaited:
    """This gives an AsyncClient the interface of a Client."""

    def __init__(self, runner, client):
        self.runner = runner
        self.client = client

    def __getattr__(self, name):
        return lambda *args, **kwargs: self.runner.run(getattr(self.client, name)(*args, **kwargs))


@pytest.fixture(params=["sync", "async"])
def connect(request, monkeypatch):
    monkeypatch.setattr(calls, "_FIRST_PAUSE", 0.01)

    @contextmanager
    def connected(*args, **kwargs):
        if request.param == "sync":
            with Client(*args, **kwargs) as client:
                yield client
        else:
            with asyncio.Runner() as runner:
                client = Awaited(runner, AsyncClient(*args, **kwargs))
                try:
                    yield client
                finally:
                    client.aclose()

    return connected


@contextmanager
def scripted(*answers):
    """Serve these answers in turn, and yield the address and the requests. "hang" and "drop" give none."""
    left = [*answers]
    requests = []
    is_over = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["content-length"])))
            requests.append((self.path, self.headers["authorization"], body, time.monotonic()))
            answer = left.pop(0)
            if answer == "hang":
                is_over.wait(30)
            elif answer != "drop":
                status, content, *pause = answer
                self.send_response(status)
                for seconds in pause:
                    self.send_header("Retry-After", seconds)
                self.end_headers()
                self.wfile.write(content if isinstance(content, bytes) else json.dumps(content).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            is_over.set()
            server.shutdown()


def test_every_call_does_what_it_says_on_a_real_server(connect, shop):
    shop.put(clothes(pricing="posted"))
    with connect(shop.server.url, shelf=shop.name) as client:
        decision = client.decide(customer_id="c7", candidates={"mug"}, fill=True, deferred=True)
        assert (decision.offers, decision.is_fallback) == ([Offer("mug", 10)], False)
        assert client.seen(decision.decision_id).status == "recorded"
        quote = client.prices(["tee-L", "nothing"])
        assert (quote.prices, quote.unknown_items) == ({"tee-L": 25}, ["nothing"])
        assert quote.valid_until > datetime.now(UTC)
        assert (client.prices().prices, client.prices([]).prices) == (shop.prices(), {})

        refunds = [Refund("r1", Decimal("8.01"), [RefundLine("mug")], restock=True)]
        lines = [OrderLine("mug", 3, Decimal("24.03"))]
        order = Order("1042", lines, customer_id="c7", placed_at=datetime.now(UTC), refunds=refunds)
        assert client.order(order).decisions == [decision.decision_id]
        assert client.order(order).status == "duplicate"
        assert (shop.totals("net_revenue"), shop.column("stock")["mug"]) == ([16.02], 8)

        bought, ignored = (client.decide(candidates=["tee-S"], fill=True).decision_id for _ in range(2))
        assert client.feedback(bought, [Purchase("tee-S", 2)]).status == "recorded"
        assert client.feedback(ignored, []).status == "recorded"
        assert client.refund(bought, "r1", amount=Decimal("1.50")).status == "recorded"
        assert shop.totals("orders", "net_revenue") == [2, 46.52]


def test_a_mistake_is_named_and_never_hidden_by_a_fallback(connect, shop):
    shop.put(clothes())
    with connect(shop.server.url, shelf=shop.name) as client:
        with pytest.raises(Refused, match=r"404.*nowhere"):
            client.decide(shelf="nowhere")
        with pytest.raises(Refused, match=r"422.*placed_at"):
            client.order(Order("1", ORDER.lines, placed_at=datetime(2026, 1, 1)))
        with pytest.raises(TypeError, match="not one string"):
            client.decide(exclude="mug")


@pytest.mark.parametrize("fault", ["hang", "drop", BUSY, (200, b"<html>Log in</html>"), (429, b"", "3600")])
def test_a_page_tries_twice_with_one_request_id_and_then_shows_its_own_items(connect, fault):
    offered = 200, {"offers": [{"item_id": "a", "price": 2.5}], "decision_id": "d"}
    own = [Offer("own", 1)]
    with (
        scripted(fault, offered, fault, fault) as (url, requests),
        connect(f"{url}/sw/", "k", timeout=1) as client,
    ):
        assert client.decide(fallback=own).offers == [Offer("a", 2.5)]
        decision = client.decide(fallback=own)
    assert (decision.offers, decision.is_fallback, decision.decision_id) == (own, True, None)
    first, second, third, fourth = (body["request_id"] for _, _, body, _ in requests)
    assert first == second != third == fourth
    assert requests[0][:2] == ("/sw/decide", "Bearer k")


def test_the_last_prices_stand_in_for_their_own_shelf_and_customer_alone(connect, monkeypatch):
    def given(**prices):
        return 200, {"prices": [{"item_id": name, "price": price} for name, price in prices.items()]}

    monkeypatch.setattr(last_prices, "MOST_PRICES", 3)
    answers = given(oldest=1, a=1, gone=1), given(a=2, b=3, c=4), *[BUSY] * 8
    with scripted(*answers) as (url, _), connect(url) as client:
        client.prices()
        assert not client.prices(["a", "b", "c", "gone"]).is_fallback
        quote = client.prices(["a", "oldest", "gone"])
        assert (quote.prices, quote.is_fallback) == ({"a": 2}, True)
        assert client.prices().prices == {"a": 2, "b": 3, "c": 4}
        assert client.prices(["a"], customer_id="c7").prices == client.prices(shelf="other").prices == {}


def test_an_order_is_repeated_unchanged_and_no_sooner_than_the_server_asks(connect):
    with scripted("drop", (*BUSY, "1"), RECORDED) as (url, requests), connect(url) as client:
        assert client.order(ORDER).status == "recorded"
    _, _, bodies, times = zip(*requests, strict=True)
    assert bodies == ({"shelf": "default", "order_id": "1", "lines": [{"item_id": "mug"}]},) * 3
    assert times[2] - times[1] >= 1


@pytest.mark.parametrize("answers", [[BUSY] * 5, [(*BUSY, "3600")]], ids=["down", "asks for a long wait"])
def test_an_order_that_is_not_confirmed_is_handed_back(connect, answers):
    with scripted(*answers) as (url, requests), connect(url) as client:
        with pytest.raises(Unavailable, match="Redis is away"):
            client.order(ORDER)
        assert len(requests) == len(answers)


def test_a_server_that_is_not_running_gives_the_fallback(connect):
    with connect(f"http://127.0.0.1:{free_port()}") as client:
        assert client.decide().is_fallback


@pytest.mark.parametrize(("url", "key"), [("127.0.0.1:8000", None), ("http://127.0.0.1", "secret\n")])
def test_a_bad_address_or_key_is_refused_at_once_without_showing_the_key(url, key):
    with pytest.raises(ValueError, match="must be") as error:
        Client(url, key)
    assert "secret" not in str(error.value)


def test_the_wheel_is_typed_and_needs_nothing_of_the_server(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, FOLDER], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert "shelfwise_client/py.typed" in archive.namelist()
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    python = tmp_path / "venv/bin/python"
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "--quiet", wheel], check=True)
    url = f"http://127.0.0.1:{free_port()}"
    program = f"from shelfwise_client import Client; print(Client('{url}').decide().offers)"
    assert subprocess.run([python, "-I", "-c", program], capture_output=True).stdout == b"[]\n"
    assert not [*tmp_path.glob("venv/lib/*/site-packages/numpy")]
