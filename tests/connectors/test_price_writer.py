import asyncio
import random
import threading
import time

import pytest

from loadtest.servers import eventually
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.embedded.server import running_url
from shelfwise.trainer.price_posting import read_state, with_sales
from tests.woocommerce import Answer, stamp


def test_a_list_goes_to_the_charged_field_and_a_pause_or_a_disconnect_restores_everything(
    woo_shelf, stand_in
):
    stand_in.products[17]["sale_price"] = "19.75"  # it has ended, and the shop deletes it under a lower price
    original = stand_in.export()
    shelf = woo_shelf.connect(settings={"price_range": {"min": 0.85, "max": 1}})
    listed = shelf.column("price")
    posted = shelf.write_a_list()
    moved = {each for each in posted if posted[each] != listed[each]}
    assert len(moved) > 30
    assert shelf.status()["changed_prices"] == shelf.metric("connection_changed_prices") == len(moved)
    fields = [
        [stand_in.products[each][name] for name in ("regular_price", "sale_price")] for each in (15, 17)
    ]
    assert fields == [["15.99", f"{posted['15']}"], ["19.49", ""]]

    shelf.http.post(f"{shelf.path}/connection/sync").raise_for_status()
    writes = len(stand_in.writes())
    shelf.wait_for_rounds()
    assert (shelf.column("price"), len(stand_in.writes())) == (listed, writes)

    shelf.patch(paused=True).raise_for_status()
    eventually(lambda: stand_in.export() == original)
    shelf.patch(paused=False).raise_for_status()
    eventually(lambda: stand_in.charged() == posted)
    shelf.owner.call("DELETE", "products/69")
    shelf.disconnect()
    assert stand_in.export() == original
    assert shelf.prices() == listed


def test_the_owner_always_wins(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    listed = shelf.column("price")
    posted = shelf.write_a_list()
    edits = {
        72: {"regular_price": "33.33"},
        30: {"regular_price": "47.18"},  # back to what it was
        29: {"sale_price": "40.01"},
        15: {"sale_price": ""},
        28: {"sale_price": "39.95", "date_on_sale_from_gmt": stamp(seconds=-5)},
    }
    assert all(posted[str(each)] != listed[str(each)] for each in edits)
    for item_id, fields in edits.items():
        shelf.owner.edit(stand_in.products[item_id], **fields)
    own = {"72": 33.33, "30": 47.18, "29": 40.01, "15": 15.99, "28": 39.95}
    eventually(lambda: shelf.column("price") == listed | own and shelf.prices() == posted | own)
    shelf.owner.edit(stand_in.products[28])  # as the shop's timer does when a sale starts
    shelf.wait_for_rounds()
    assert stand_in.charged() == posted | own
    assert [stand_in.products[each]["regular_price"] for each in (29, 28)] == ["43.39", "42.87"]
    reason = shelf.http.get(f"{shelf.path}/prices", params={"item_id": "30"}).json()["prices"][0]["reason"]
    assert reason == "List price. It was set after this list was drawn."
    shelf.disconnect()
    assert stand_in.charged() == listed | own


def test_an_edit_since_the_last_poll_is_not_overwritten(woo_shelf, stand_in):
    shelf = woo_shelf.connect()

    def edit_before_the_last_reading(request):
        if "69" in request.query.get("include", "").split(",") and not stand_in.products[70]["meta_data"]:
            stand_in.update({"id": 72, "regular_price": "33.33"})

    stand_in.fault = edit_before_the_last_reading
    posted = shelf.post_a_list()
    eventually(lambda: stand_in.charged() == posted | {"72": 33.33} == shelf.prices())


def dropped_halfway(stand_in, request):
    for update in request.body["update"][::2]:
        stand_in.update(update)
    raise ConnectionError


def dies_between_the_record_and_the_price(stand_in, request):
    for update in request.body["update"]:
        stand_in.update({"id": update["id"], "meta_data": update["meta_data"]})
    return Answer(b"Fatal error", 500)


def loses_the_record(stand_in, request):
    for update in request.body["update"]:
        stand_in.update({name: value for name, value in update.items() if name != "meta_data"})
    return Answer(b"", 504)


@pytest.mark.parametrize(
    "failure", [dropped_halfway, dies_between_the_record_and_the_price, loses_the_record]
)
def test_a_write_that_fails_midway_never_becomes_a_list_price(woo_shelf, stand_in, failure):
    original = stand_in.export()
    shelf = woo_shelf.connect()
    listed = shelf.column("price")
    failing = ["products/batch", "products/69/variations/batch"]

    def fail_once(request):
        if request.path in failing:
            failing.remove(request.path)
            return failure(stand_in, request)
        return None

    stand_in.fault = fail_once
    shelf.post_a_list()
    eventually(lambda: not failing)
    shelf.wait_for(state="in_sync", unwritten_prices=0)
    eventually(lambda: stand_in.charged() == shelf.prices())
    assert shelf.column("price") == listed != stand_in.charged()

    failing += ["products/61/variations/batch", "products/65/variations/batch"]
    shelf.patch(price_approval="propose_only").raise_for_status()
    eventually(lambda: stand_in.export() == original)
    assert (failing, shelf.column("price")) == ([], listed)


def test_a_disconnect_waits_for_a_write_that_the_shop_carries_out_late(woo_shelf, stand_in):
    original = stand_in.export()
    shelf = woo_shelf.connect()
    is_late = threading.Event()
    is_done = threading.Event()

    def delay(request):
        if request.path == "products/batch" and not is_late.is_set():
            is_late.set()
            time.sleep(5)
            answer = stand_in.answer(request)
            is_done.set()
            return answer
        return None

    stand_in.fault = delay
    shelf.post_a_list()
    assert is_late.wait(30)
    shelf.disconnect()
    assert is_done.is_set()
    assert stand_in.export() == original


def test_items_that_the_shop_refuses_or_alters_are_named_and_tried_less_often(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    listed = shelf.column("price")
    update = stand_in.update

    def with_a_plugin(fields):
        if fields["id"] == 72:
            return {"id": 72, "error": {"message": "Locked."}}
        return update(fields | {"regular_price": "50"} if fields["id"] == 31 else fields)

    stand_in.update = with_a_plugin
    stand_in.fault = lambda request: "'id': 30," in str(request.body) and Answer(b"", 500)
    posted = shelf.post_a_list()
    eventually(lambda: stand_in.charged() == posted | {"72": listed["72"], "30": listed["30"], "31": 50})
    expected = "'72'", "'Locked.'", "'30'", "HTTP 500", "'31'", "another value"
    eventually(lambda: all(words in " ".join(shelf.status()["problems"]) for words in expected))
    shelf.wait_for(unwritten_prices=3)
    assert (shelf.metric("connection_unwritten_prices"), shelf.column("price")) == (3, listed)
    writes = len(stand_in.writes())
    shelf.wait_for_rounds(8)
    assert len(stand_in.writes()) - writes < 3 * 6  # fewer than one for each item in each round

    stand_in.update = update
    stand_in.fault = lambda request: None
    shelf.disconnect()
    assert stand_in.charged() == listed


async def test_the_periods_hold_what_the_shop_charged_after_a_partial_failure(woo_shelf, stand_in, server):
    shelf = woo_shelf.connect()
    stand_in.fault = lambda request: request.path == "products/69/variations/batch" and Answer(b"", 500)
    listed = shelf.column("price")
    posted = shelf.post_a_list()
    shelf.wait_for(unwritten_prices=3)
    written_by = time.time() * 1000
    charged = stand_in.charged()
    assert posted["72"] != charged["72"] == listed["72"]

    redis = RedisClient(running_url(server.data_dir), 10)
    for _ in range(300):
        state = await with_sales(redis, shelf.name, await read_state(redis, shelf.name, {}))
        periods = state.draft_inputs.sales[0].periods if state else []
        if periods and periods[-1].start_ms > written_by:
            break
        await asyncio.sleep(0.1)
    await redis.close()
    ids = state.draft_inputs.shelf.ids
    assert periods[-1].moves.tolist() == [
        pytest.approx(charged[each] / listed[each] - 1, abs=1e-6) for each in ids
    ]
    assert (periods[-1].observed_from == periods[-1].start_ms).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_through_random_failures_pauses_and_edits_the_owners_prices_come_back(woo_shelf, stand_in, seed):
    rng = random.Random(seed)
    shelf = woo_shelf.connect()
    regular, sale, _, custom_fields = stand_in.export()
    editable = [each for each in regular if not sale[each]]
    failures = dropped_halfway, dies_between_the_record_and_the_price, loses_the_record

    def interfere(request):
        if request.path == "products" and "modified_after" in request.query and rng.random() < 0.3:
            item_id = rng.choice(editable)
            regular[item_id] = (
                f"{rng.randrange(30, 60)}.{rng.randrange(10, 40)}"  # never an ending of the list
            )
            stand_in.update({"id": int(item_id), "regular_price": regular[item_id]})
        if request.method == "POST" and rng.random() < 0.3:
            return rng.choice(failures)(stand_in, request)
        return rng.random() < 0.05 and Answer(b"", rng.choice([429, 500, 503]))

    stand_in.fault = interfere
    shelf.patch(price_approval="automatic", price_ending=0.49, price_period_seconds=2).raise_for_status()
    for _ in range(8):
        writes = len(stand_in.writes())
        shelf.patch(paused=False, price_ending=rng.choice([0.49, 0.99])).raise_for_status()
        eventually(lambda writes=writes: len(stand_in.writes()) > writes + 4, 60)
        shelf.patch(paused=rng.random() < 0.5).raise_for_status()
        time.sleep(rng.random())
    stand_in.fault = lambda request: None
    shelf.disconnect()
    assert [stand_in.column(name) for name in ("regular_price", "sale_price", "meta_data")] == [
        regular,
        sale,
        custom_fields,
    ]
    assert shelf.column("price") == stand_in.charged()
