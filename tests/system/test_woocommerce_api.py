"""These test what the connector assumes of WooCommerce's API, on the stand-in and on any real shop."""

import json
import secrets
import time
from datetime import UTC, datetime

import pytest

from tests.woocommerce import Owner, stamp


@pytest.fixture(params=["stand-in", "real"])
def owner(request):
    return Owner.of_real_shop() if request.param == "real" else request.getfixturevalue("stand_in").owner


@pytest.fixture
def create(owner):
    created = []

    def create(count=1, **fields):
        named = [
            {"name": f"Test {secrets.token_hex(3)}", "regular_price": "20.00", **fields} for _ in range(count)
        ]
        created.extend(owner.call("POST", "products/batch", {"create": named})["create"])
        return created[-count:]

    yield create
    for each in created:
        owner.send("DELETE", f"products/{each['id']}", force="true")


def variable(owner, create):
    (product,) = create(
        type="variable", regular_price="", attributes=[{"name": "Size", "variation": True, "options": ["S"]}]
    )
    size = {
        "regular_price": "9",
        "manage_stock": True,
        "stock_quantity": 5,
        "attributes": [{"name": "Size", "option": "S"}],
    }
    return product, owner.call("POST", f"products/{product['id']}/variations/batch", {"create": [size]})[
        "create"
    ][0]


def ids(records):
    return [each["id"] for each in records]


def prices(record):
    return record["regular_price"], record["sale_price"], record["price"]


def test_the_stand_in_gives_the_recorded_answers_except_for_their_dates(stand_in, recorded_shop):
    def undated(records):
        return {
            each["id"]: {name: value for name, value in each.items() if "date" not in name}
            for each in records
        }

    def recorded(name):
        return json.loads((recorded_shop / f"{name}.json").read_text())

    paths = {name: recorded(name) for name in ("products", "orders", "taxes")}
    paths |= {f"products/{key}/variations": each for key, each in recorded("variations").items()}
    paths |= {f"orders/{key}/refunds": each for key, each in recorded("refunds").items()}
    assert len(paths) == 19
    for path, records in paths.items():
        assert undated(stand_in.owner.all_of(path)) == undated(records), path


def test_keys(owner):
    for wrong in (
        Owner(owner.url, "ck_" + "0" * 40, owner.secret),
        Owner(owner.url, owner.key, "cs_" + "0" * 40),
    ):
        answer = wrong.send("GET", "products")
        assert (answer.status_code, answer.json()["code"]) == (401, "woocommerce_rest_authentication_error")
    assert owner.send("GET", "nothing").json()["code"] == "rest_no_route"


def test_paging_and_fields(owner, create):
    own = ids(create(3))
    query = {
        "include": ",".join(map(str, own)),
        "orderby": "id",
        "order": "asc",
        "_fields": "id,regular_price",
    }
    answer = owner.send("GET", "products", per_page=2, offset=1, **query)
    assert answer.json() == [{"id": each, "regular_price": "20.00"} for each in own[1:]]
    assert answer.headers["x-wp-total"] == "3"
    assert owner.call("GET", "products", per_page=2, offset=3, **query) == []
    assert owner.send("GET", "products", per_page=101).status_code == 400


def test_a_sale_applies_within_its_dates_and_is_deleted_unless_it_is_below_the_regular_price(owner, create):
    (product,) = create()
    assert prices(owner.edit(product, sale_price="15.50")) == ("20.00", "15.50", "15.50")
    assert prices(owner.edit(product, date_on_sale_from_gmt=stamp(days=-2))) == ("20.00", "15.50", "20.00")
    ended = {"date_on_sale_from_gmt": stamp(days=2), "date_on_sale_to_gmt": stamp(days=1)}
    assert prices(owner.edit(product, **ended)) == ("20.00", "15.50", "20.00")
    lowered = owner.edit(product, regular_price="15.50")
    assert (*prices(lowered), lowered["date_on_sale_to_gmt"]) == (
        "15.50",
        "",
        "15.50",
        ended["date_on_sale_to_gmt"],
    )
    assert prices(owner.edit(product, regular_price="20.00", sale_price="15.50")) == (
        "20.00",
        "15.50",
        "20.00",
    )


def test_a_batch_goes_on_after_an_error_and_a_null_deletes_a_custom_field(owner, create):
    for item in (*create(), variable(owner, create)[1]):
        field = {"key": "_shelfwise_prices", "value": '[["regular","1","2"]]'}
        for _ in range(2):
            (stored,) = (
                each
                for each in owner.edit(item, meta_data=[field])["meta_data"]
                if each["key"] == field["key"]
            )
        assert stored["value"] == field["value"]
        assert field["key"] not in str(owner.edit(item, meta_data=[{**field, "value": None}])["meta_data"])
    updates = [{"id": each, "regular_price": "3"} for each in (10**8, *ids(create()))]
    missing, updated = owner.call("POST", "products/batch", {"update": updates})["update"]
    assert (missing["id"], missing["error"]["message"], updated["price"]) == (10**8, "Invalid ID.", "3")
    assert owner.send("POST", "products/batch", {"update": updates[:1] * 101}).status_code == 413


def next_second():
    time.sleep(1.05)
    moment = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    time.sleep(1.05)
    return {"modified_after": moment, "dates_are_gmt": "true"}


def test_whatever_changes_a_variation_or_its_stock_stamps_its_product_and_the_trash_is_listed_apart(
    owner, create
):
    (edited, size), (sold, sold_size), (trashed, trashed_size) = (variable(owner, create) for _ in range(3))
    create()
    since = next_second()
    owner.edit(size, regular_price="8")
    order = owner.order({sold_size["id"]: 2})
    owner.call("DELETE", f"products/{trashed['id']}")
    assert ids(owner.all_of("products", status="any", **since)) == ids([edited, sold])
    assert ids(owner.all_of("products", status="trash", **since)) == ids([trashed])
    assert ids(owner.all_of(f"products/{trashed['id']}/variations", status="trash")) == ids([trashed_size])
    restored = owner.edit(trashed_size, regular_price="7")
    assert (restored["price"], restored["status"]) == ("7", "trash")
    assert owner.all_of(f"products/{sold['id']}/variations")[0]["stock_quantity"] == 3
    owner.call("POST", f"orders/{order['id']}", {"status": "cancelled"})
    assert owner.all_of(f"products/{sold['id']}/variations")[0]["stock_quantity"] == 5


def test_orders_are_listed_by_the_time_of_their_last_change(owner, create):
    (product,) = create()
    old, changed, trashed = (owner.order({product["id"]: 1}) for _ in range(3))
    since = next_second()
    new = owner.order({product["id"]: 1}, "pending")
    owner.call("POST", f"orders/{changed['id']}", {"status": "completed"})
    owner.call("DELETE", f"orders/{trashed['id']}")
    recent = {"after": stamp(minutes=5), **since}
    assert ids(owner.all_of("orders", status="any", **recent)) == ids([changed, new])
    assert ids(owner.all_of("orders", status="trash", **recent)) == ids([trashed])
    assert ids(owner.all_of("orders", after=since["modified_after"], dates_are_gmt="true")) == ids([new])
    for each in (old, changed, new):
        owner.call("DELETE", f"orders/{each['id']}")


def test_a_webhook_is_found_by_its_name_and_can_be_switched_on_again_and_deleted(owner):
    # The address is the shop's own, since the shop calls it at once.
    new = {
        "name": "Shelfwise: a test",
        "topic": "order.created",
        "delivery_url": f"{owner.url}/none",
        "secret": "s",
    }
    number = owner.call("POST", "webhooks", {**new, "status": "disabled"})["id"]
    assert owner.call("POST", f"webhooks/{number}", {"status": "active"})["status"] == "active"
    assert number in ids(owner.all_of("webhooks", search="Shelfwise"))
    owner.call("POST", "webhooks/batch", {"delete": [number]})
    assert number not in ids(owner.all_of("webhooks"))
