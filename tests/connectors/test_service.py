import gzip
import json
import os
import signal
import subprocess
import sys
from base64 import b64decode

import pytest

from loadtest.servers import (
    RedisServer,
    Shelfwise,
    clean_environment,
    eventually,
    free_port,
    make_certificate,
)
from tests.connectors.connected import Connected
from tests.shop import assert_problem
from tests.support import need
from tests.woocommerce import FAST_SYNC, KEY, SECRET, Answer, StandIn


def test_a_connection_that_fails_says_why_and_stores_nothing(woo_shelf, stand_in):
    for fields, cause in (
        ({"platform": "shopify"}, "should be one of: woocommerce"),
        ({"address": "ftp://127.0.0.1"}, "address: should be an address"),
        ({"address": "http://me:pw@127.0.0.1"}, "with no password"),
        ({"public_url": "http://"}, "public_url: should be an address"),
        ({"key": SECRET}, "key: should be the consumer key"),
        ({"key": "ck_" + "0" * 40}, "The key was refused"),
        ({"address": f"http://127.0.0.1:{free_port()}"}, "cannot be reached"),
        ({"settings": {"max_items": 0}}, "settings.max_items"),
    ):
        assert_problem(woo_shelf.send_connection(**fields), 422, cause)
    assert_problem(woo_shelf.send_connection(settings={"currency": "USD"}), 409, 'makes it "EUR"')
    moved = Answer(b"", 301, (("Location", f"https://www.shop.example/wp-json/wc/v3/x?key={KEY}"),))
    for answer, cause in (
        (moved, "redirects to 'https://www.shop.example'."),
        (Answer(b"<html>", 404), "Permalinks"),
    ):
        stand_in.fault = lambda request, answer=answer: answer
        assert_problem(woo_shelf.send_connection(), 422, cause)
    assert woo_shelf.http.get(woo_shelf.path).status_code == 404


def test_a_shop_has_one_shelf_and_a_shelf_one_shop(woo_shelf, stand_in, server):
    shelf = woo_shelf.connect()
    other = Connected(server, f"{shelf.name}-other", stand_in)
    assert_problem(other.send_connection(address=f"{stand_in.url}/"), 409, "add a placement instead")
    assert_problem(shelf.send_connection(address="http://127.0.0.1:1"), 409, "disconnect it first")
    other.put({"max_items": 2, "catalog_from": shelf.name})
    assert_problem(other.send_connection(), 409, "is a placement")
    shelf.owner.edit(stand_in.products[13], regular_price="77")
    eventually(lambda: other.prices() == shelf.prices() == stand_in.charged())
    server.http.delete(other.path).raise_for_status()


def test_a_shelf_that_was_filled_from_an_export_keeps_its_items_and_knows_its_downloads(woo_shelf, stand_in):
    export = "ID,Type,SKU,Name,Regular price\n13,simple,G01,Mug,12.15\n999,simple,GONE,Old,5\n"
    rules = {
        "max_items": 2,
        "pricing": "posted",
        "price_range": {"min": 0.8, "max": 1.2},
        "price_ending": 0.99,
    }
    woo_shelf.upload_catalog(export, settings=json.dumps(rules)).raise_for_status()
    woo_shelf.patch("/items/G01", min_price=11).raise_for_status()
    woo_shelf.order("earlier", "G01")
    assert "11.99" in woo_shelf.http.get(f"{woo_shelf.path}/prices", params={"format": "woocommerce"}).text
    shelf = woo_shelf
    shelf.owner.edit(stand_in.products[13], regular_price="11.99")

    assert_problem(shelf.send_connection(), 409, "replace_items")
    shelf.connect(replace_items=True)
    assert {"first_id": "G01", "price": 12.15, "min_price": 11, "stock": 20}.items() <= shelf.item(13).items()
    assert (len(shelf.prices()), shelf.items()["13"]["shop_units"]) == (50, 2)


def test_prices_that_a_forgotten_connection_left_are_recognised_and_restored(woo_shelf, stand_in):
    original = stand_in.export()
    shelf = woo_shelf.connect()
    listed = shelf.column("price")
    posted = shelf.write_a_list()
    shelf.http.delete(f"{shelf.path}/connection", params={"force": True}).raise_for_status()
    shelf.http.delete(shelf.path).raise_for_status()

    shelf.connect()
    assert (shelf.column("price"), stand_in.charged()) == (listed, posted)
    shelf.patch(price_approval="manual").raise_for_status()
    eventually(lambda: stand_in.export() == original)


def test_over_https_the_key_is_in_no_answer_log_or_backup_and_needs_the_servers_secret(
    recorded_shop, tmp_path
):
    need("redis-server")
    certificate = make_certificate(tmp_path)
    trusting = {"SSL_CERT_FILE": str(certificate)}
    with StandIn(recorded_shop, certificate) as stand_in, RedisServer(tmp_path / "redis") as redis:
        flags = (
            "--redis-url",
            redis.url,
            "--redis-timeout",
            10,
            "--log-level",
            "debug",
            "--no-learner",
            *FAST_SYNC,
        )
        with Shelfwise(
            tmp_path / "a", *flags, environment={"SHELFWISE_SECRET_KEY": "one", **trusting}
        ) as server:
            shelf = Connected(server, "shop", stand_in).connect()
            assert not any("oauth_signature" in each.query for each in stand_in.requests)
            stand_in.drops_authorization = True
            shelf.wait_for_rounds()
            assert "oauth_signature" in stand_in.requests[-1].query
            answers = [
                server.http.get(path).text
                for path in ("/console/shop", "/shelves/shop/connection", "/metrics")
            ]
        command = [sys.executable, "-m", "shelfwise", "export", tmp_path / "backup", "--redis-url", redis.url]
        subprocess.run(command, env=clean_environment(), check=True, capture_output=True)
        lines = map(json.loads, gzip.decompress((tmp_path / "backup").read_bytes()).splitlines())
        backup = b"".join(b64decode(value) for line in lines for value in line.get("values", ()))
        everything = "".join([*answers, server.log.read_text(), backup.decode("latin-1")])
        assert stand_in.url.encode() in backup
        assert KEY[3:] not in everything
        assert SECRET[3:] not in everything

        with Shelfwise(tmp_path / "b", *flags, environment={"SHELFWISE_ADMIN_KEY": "two"}) as server:
            shelf = Connected(server, "shop", stand_in)
            assert "another secret key" in shelf.wait_for(fault="key_refused")["summary"]
            assert_problem(shelf.send_connection(), 422, "certificate is not trusted")
            shelf.disconnect()


@pytest.mark.slow
def test_one_worker_syncs_and_another_restores_the_prices_after_it_is_killed_in_mid_write(stand_in, tmp_path):
    original = stand_in.export()
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--workers", 3, *FAST_SYNC) as server:
        eventually(lambda: server.logged("is ready at"), 120)
        shelf = Connected(server, "shop", stand_in).connect()
        shelf.wait_for_rounds(10)
        whole_readings = [
            each
            for each in stand_in.requests
            if each.path == "products" and "modified_after" not in each.query
        ]
        assert [each.query["status"] for each in whole_readings] == ["any", "trash"]
        killed = []

        def kill(request):
            if request.path == "products/batch" and not killed:
                killed.append([stand_in.update(update) for update in request.body["update"][:5]])
                os.kill(server.logged("syncing a shop")[0]["pid"], signal.SIGKILL)
                raise ConnectionError

        stand_in.fault = kill
        listed = shelf.column("price")
        shelf.post_a_list()
        eventually(lambda: killed and len(server.pids("worker")) == 4)
        assert stand_in.export() != original
        shelf.disconnect()
        assert (stand_in.export(), shelf.column("price")) == (original, listed)
        assert len(server.logged("syncing a shop")) == 2
