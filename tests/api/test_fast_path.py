import json
import socket
import time

import pytest

from tests.support import laptops


def post(body, *headers, path="/decide", version="1.1"):
    lines = [f"POST {path} HTTP/{version}", "Host: localhost", f"Content-Length: {len(body)}", *headers]
    return "\r\n".join([*lines, "", body]).encode()


def exchange(server, pieces, answers):
    """Return the status and body of each answer. There are fewer if the server closes the connection."""
    found = []
    with socket.create_connection(("127.0.0.1", server.port), 20) as client, client.makefile("rb") as reader:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            client.sendall(piece)
            time.sleep(0.002)
        while len(found) < answers and (status := reader.readline()):
            headers = dict(line.lower().split(b":", 1) for line in iter(reader.readline, b"\r\n"))
            found.append((int(status.split()[1]), reader.read(int(headers.get(b"content-length", 0)))))
    return found


@pytest.mark.parametrize("size", [1, 7, 150, 10_000])
def test_requests_are_answered_in_order_however_they_are_cut_and_whichever_path_takes_them(shop, size):
    shop.put()
    ids = [item["id"] for item in laptops()["items"]][:3]
    first, second, third = (post(json.dumps({"shelf": shop.name, "candidates": [each]})) for each in ids)
    stream = first + post("{") + second + b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" + third

    answers = exchange(shop.server, [stream[at : at + size] for at in range(0, len(stream), size)], 5)

    assert [status for status, _ in answers] == [200, 400, 200, 200, 200]
    assert [json.loads(body)["offers"][0]["item_id"] for _, body in answers[::2]] == ids
    assert shop.stats()["decisions"] == 3


@pytest.mark.parametrize(
    ("headers", "version", "statuses"),
    [
        (["Connection: close"], "1.1", [200]),
        ([], "1.0", [200]),
        (["Content-Length: 3"], "1.1", [400]),
        (["Transfer-Encoding: chunked"], "1.1", [400]),
        (["Bad Name: x"], "1.1", [400]),
        (["X-Long: " + "x" * 20_000, "Connection: close"], "1.1", [200]),
        (["Sec-Fetch-Site: cross-site", "Connection: close"], "1.1", [403]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_unusual_request_is_treated_as_uvicorn_treats_it(shop, headers, version, statuses):
    shop.put()
    request = post(json.dumps({"shelf": shop.name}), *headers, version=version)
    assert [status for status, _ in exchange(shop.server, [request], 2)] == statuses
    assert shop.stats()["decisions"] == statuses.count(200)


def test_a_client_that_asks_before_it_sends_a_body_is_told_to_go_on(shop):
    head = post("{}", "Expect: 100-continue")[:-2]
    assert exchange(shop.server, [head], 1) == [(100, b"")]
