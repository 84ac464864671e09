"""Requests that some clients send in ways of their own. Each is sent first, and after a request that has
already moved the connection from the fast path to uvicorn.
"""

import json
import socket
import subprocess
import time

import pytest

from loadtest.servers import Shelfwise
from shelfwise.api.request_bodies import read_json_body
from shelfwise.errors import Malformed
from tests.api.test_fast_path import exchange, post
from tests.shop import LISTED, prices_in
from tests.support import need

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
H2C = "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA"
CHUNKED = "-H", "Transfer-Encoding: chunked"
either_path = pytest.mark.parametrize("first", [[], [HEALTH]], ids=["fast path", "uvicorn"])


@either_path
@pytest.mark.parametrize(
    "flags",
    [(), ("--http2",), CHUNKED, ("--http2", *CHUNKED), ("--http2", "-H", "Expect: 100-continue")],
    ids=" ".join,
)
def test_the_storefronts_calls_through_curl(shop, first, flags):
    def call(path, body):
        url = shop.server.url
        before = ["--noproxy", "*", "-so", "/dev/null", f"{url}/healthz", "--next"] if first else []
        command = [need("curl"), *before, "--noproxy", "*", "-sS", "--fail-with-body", *flags]
        command += ["-d", json.dumps(body), url + path]
        return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=30).stdout)

    shop.put(pricing="posted")
    assert prices_in(call("/prices", {"shelf": shop.name})["prices"]) == LISTED
    decision = call("/decide", {"shelf": shop.name, "candidates": ["a2"], "deferred": True})
    assert (decision["shelf"], prices_in(decision["offers"])) == (shop.name, {"a2": 12})
    named = {"decision_id": decision["decision_id"]}
    sale = {**named, "item_id": "a2"}
    assert call("/seen", named)["status"] == call("/feedback", sale)["status"] == "recorded"
    assert call("/feedback/batch", {"events": [sale]})["results"] == [{"status": "duplicate"}]
    assert call("/refund", {**sale, "refund_id": "r"})["status"] == "recorded"
    assert (shop.stats()["revenue"], shop.stats()["refunded"]) == (12, 12)


@either_path
@pytest.mark.parametrize("headers", [(), H2C, ("Connection: Upgrade", "Upgrade: websocket")], ids=len)
@pytest.mark.parametrize("is_chunked", [False, True])
@pytest.mark.parametrize("size", [1, 40, 10_000])
def test_a_body_is_read_whole_however_late_it_comes(shop, first, headers, is_chunked, size):
    body = json.dumps({"shelf": shop.put().name})
    request = post(body, *headers)
    if is_chunked:
        head = request.removesuffix(body.encode()).replace(
            b"Content-Length: %d" % len(body), b"Transfer-Encoding: chunked"
        )
        request = head + b"".join(
            b"%x\r\n%b\r\n" % (len(each), each.encode()) for each in (body[:5], body[5:], "")
        )
    stream = 2 * request
    pieces = [*first, *(stream[at : at + size] for at in range(0, len(stream), size))]
    answers = exchange(shop.server, pieces, len(first) + 2)[len(first) :]
    assert [(status, json.loads(answer)["shelf"]) for status, answer in answers] == [(200, shop.name)] * 2


def test_an_upload_and_an_edit_may_offer_an_upgrade_too(shop):
    headers = dict(each.split(": ") for each in H2C)
    shop.put({"max_items": 1})
    assert (
        shop.http.put(f"{shop.path}/catalog", content="id,price\na,5", headers=headers).json()["items"] == 1
    )
    assert shop.http.patch(shop.path, json={"paused": True}, headers=headers).json()["paused"]
    assert exchange(shop.server, [b"CONNECT localhost:80 HTTP/1.1\r\n\r\n"], 2)[0][0] == 400


async def test_a_body_that_is_shorter_than_its_stated_length_is_not_taken_for_an_empty_one():
    async def receive():
        return {"type": "http.request", "body": b""}

    with pytest.raises(Malformed, match="0 of the body's 18 bytes"):
        await read_json_body({"headers": [(b"content-length", b"18")]}, receive)


def test_a_stalled_request_is_closed_and_a_slow_one_is_not(tmp_path):
    stalls = [
        post("{}")[:-1],
        post("{}", *H2C)[:-1],
        HEALTH[:-2],
        HEALTH + HEALTH[:9],
        HEALTH + post("{}")[:-1],
        post("{}", path="/shelves/a/history")[:-1],
    ]
    with Shelfwise(tmp_path, "--keep-alive-seconds", 2, "--no-learner", "--redis-timeout", 10) as server:
        clients = [socket.create_connection(("127.0.0.1", server.port), 30) for _ in range(len(stalls) + 1)]
        *stalled, slow = clients
        for client, start in zip(stalled, stalls, strict=True):
            client.sendall(start)
        request = post('{"shelf": "nowhere"}', *H2C, "Connection: close")
        slow.sendall(request[:-10])
        for byte in request[-10:]:
            time.sleep(0.3)
            slow.sendall(bytes([byte]))
        received = []
        for client in clients:
            with client, client.makefile("rb") as reader:
                received.append(reader.read())  # this times out unless the server closes the connection
        assert [each.count(b"HTTP/1.1 ") for each in received] == [0, 0, 0, 1, 1, 0, 1]
        assert b"nowhere" in received[-1]
