import time

import pytest

from loadtest.servers import eventually
from tests.woocommerce import KEY, SECRET, Answer, refusal, stamp


def hang(request):
    time.sleep(2.5)


def drop(request):
    raise ConnectionError


@pytest.mark.parametrize(
    ("failure", "fault", "words"),
    [
        (hang, "unreachable", "did not answer within 2 seconds"),
        (drop, "unreachable", "broke before it had answered"),
        (lambda _: Answer(b"", 503), "unreachable", "down or too busy (HTTP 503)"),
        (lambda _: Answer(b"", 429), "rate_limited", "asked Shelfwise to wait"),
        (lambda _: refusal(401, "error", f"No {KEY} or {SECRET}."), "key_refused", "'No … or ….'"),
        (lambda _: Answer(b"<html>Back soon"), "bad_answer", "maintenance page"),
        (lambda _: Answer(b"Blocked", 403), "bad_answer", "such as a firewall"),
    ],
)
def test_a_fault_is_reported_everywhere_and_loses_no_order(woo_shelf, stand_in, failure, fault, words):
    shelf = woo_shelf.connect()
    stand_in.fault = lambda request: failure(request) if request.method == "GET" else None
    shelf.owner.order({13: 1})
    status = shelf.wait_for(state="failing", fault=fault)
    assert words in status["summary"]
    assert status["retry_at"]
    assert f"The shop is out of sync. {status['summary']}" in shelf.stats()["warnings"]
    assert shelf.metric("connection_fault", fault=fault) == 1

    stand_in.fault = lambda request: None
    shelf.wait_for(state="in_sync", fault=None)
    assert (shelf.totals("orders"), shelf.metric("connection_fault", fault=fault)) == ([20], 0)


def test_retries_are_few_and_ever_rarer_and_a_long_retry_after_is_obeyed(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    answers = [Answer(b"", 429, (("Retry-After", 4),)), *[Answer(b"", 503)] * 18]
    times = []

    def fail(request):
        times.append(time.monotonic())
        return answers and answers.pop()

    stand_in.fault = fail
    shelf.wait_for(fault="rate_limited")
    shelf.http.post(f"{shelf.path}/connection/sync").raise_for_status()
    shelf.wait_for(state="in_sync")
    # Each round makes three attempts. These are least waits, so a slow machine cannot fail them.
    assert times[15] - times[14] >= 4 * 0.3
    assert times[18] - times[17] >= 8 * 0.3
    assert times[19] - times[18] >= 4


def test_a_key_that_may_only_read_stops_writes_but_not_orders(woo_shelf, stand_in):
    original = stand_in.export()
    shelf = woo_shelf.connect()
    stand_in.may_write = False
    shelf.post_a_list()
    assert "Read/Write" in shelf.wait_for(fault="read_only")["summary"]
    stand_in.orders[5_000] = stand_in.orders[98] | {"id": 5_000, "date_modified_gmt": stamp()}
    eventually(lambda: shelf.totals("orders") == [20])
    shelf.disconnect()
    assert stand_in.export() == original


def test_a_revoked_key_holds_a_disconnect_up_until_another_is_given(woo_shelf, stand_in):
    original = stand_in.export()
    shelf = woo_shelf.connect()
    posted = shelf.write_a_list()
    stand_in.key = shelf.owner.key = "ck_" + "c" * 40
    shelf.http.delete(f"{shelf.path}/connection").raise_for_status()
    assert "The key was refused" in shelf.wait_for(state="disconnecting", fault="key_refused")["summary"]
    assert stand_in.charged() == posted
    shelf.send_connection().raise_for_status()
    shelf.wait_until_disconnected()
    assert stand_in.export() == original


def test_writes_that_keep_failing_do_not_keep_orders_from_being_read(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    stand_in.fault = lambda request: request.path.endswith("batch") and Answer(b"", 503)
    shelf.post_a_list()
    shelf.wait_for(fault="unreachable")
    shelf.owner.order({13: 1})
    eventually(lambda: shelf.totals("orders") == [20])
    assert shelf.status()["changed_prices"] < shelf.status()["unwritten_prices"]
