import socket

import pytest

from loadtest.servers import Shelfwise
from shelfwise.api.origins import Origins
from shelfwise.config import Config
from shelfwise.errors import Forbidden
from tests.shop import Shop, assert_problem


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 404),
        ({"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, 404),
        ({"Origin": "https://behind.a.proxy", "Sec-Fetch-Site": "same-origin"}, 404),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "http://127.0.0.1:3000"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
    ids=str,
)
def test_a_server_without_keys_obeys_only_its_own_names_and_pages(server, headers, status):
    assert server.http.delete("/shelves/nowhere", headers=headers).status_code == status
    assert server.http.post("/decide", json={"shelf": "nowhere"}, headers=headers).status_code == status


def test_a_link_from_another_site_opens_the_console_but_another_name_reads_nothing(server):
    assert server.http.get("/", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 200
    assert_problem(server.http.get("/shelves", headers={"Host": "rebound.example"}), 403, "--allowed-hosts")


def test_beyond_loopback_any_name_will_do_until_some_are_listed():
    open_server = {"host": "0.0.0.0", "allow_no_keys": True}
    Origins(Config(**open_server)).check("POST", {b"host": b"pricing.internal"})
    listed = Origins(Config(**open_server, allowed_hosts="a.internal, B.internal"))
    listed.check("POST", {b"host": b"b.internal:80"})
    with pytest.raises(Forbidden):
        listed.check("POST", {b"host": b"pricing.internal"})


def test_a_prefix_and_a_keep_alive_time_can_be_set(tmp_path):
    flags = "--path-prefix", "/shop/pricing", "--keep-alive-seconds", 1, "--no-learner", "--redis-timeout", 10
    with Shelfwise(tmp_path, *flags) as server:
        Shop(server, "default").put()
        for path in ("/", "/static/console.js", "/shelves/default/stats", "/openapi.json", "/readyz"):
            assert server.http.get(f"/shop/pricing{path}").status_code == 200, path
        assert server.http.get("/shop/pricing").headers["location"] == "/shop/pricing/"
        assert server.http.post("/shop/pricing/decide", json={}).json()["offers"]
        page = server.http.get("/shop/pricing/docs").text
        assert "'/shop/pricing/openapi.json'" in page
        assert server.http.get(page.split('<script src="')[1].split('"')[0]).status_code == 200
        with socket.create_connection(("127.0.0.1", server.port), 30) as idle:
            assert idle.recv(1) == b""


def test_a_probe_and_a_scrape_may_name_the_pods_address(server):
    pod = {"Host": "10.1.2.3:8000"}
    for path in ("/healthz", "/readyz"):
        assert [server.http.request(method, path, headers=pod).status_code for method in ("GET", "HEAD")] == [
            200
        ] * 2
    assert server.http.get("/metrics", headers=pod).status_code == 200
    assert server.http.get("/shelves", headers=pod).status_code == 403
    assert server.http.get("/metrics", headers={"Host": "rebound.example"}).status_code == 403
