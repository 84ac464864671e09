"""Each file in tests/data was written by the release that brought in its format. Never rewrite one."""

import asyncio
import csv
import hashlib
import json
import tarfile
from contextlib import closing
from dataclasses import replace
from decimal import Decimal
from itertools import count

import numpy as np
import pytest
from msgspec import msgpack

from loadtest.servers import Shelfwise, eventually
from shelfwise.catalog.price_rules import REVENUE_WARNING
from shelfwise.learning.learner import WINDOW
from shelfwise.model.coefficients import describe_model
from shelfwise.policies.decider import Decider
from shelfwise.store.backup.archive import import_shelves
from shelfwise.store.codecs import format1
from shelfwise.store.codecs.definition import ARRAYS, EDITS
from shelfwise.store.codecs.values import checkpoint_from, pack, pack_fit, unpack, unpack_shelf
from shelfwise.store.embedded.server import EmbeddedRedis
from shelfwise.store.keys import FORMAT, ROLES, key_of, keys_of
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.sales_history import read_sales
from shelfwise.trainer.state import TrainerState, read_saved_state
from tests.conftest import ROOT
from tests.shop import Shop, line, prices_in
from tests.store.harness import catch_up, contents, stored_shelf

DATA = ROOT / "tests/data"
# Four shelves: item effects by default, with summarised outcomes; item effects beside features and context,
# under MCMC; item effects switched off; and one that was never used. The JSON is what the release answered.
DIRECTORY = json.loads((DATA / "format-1-directory.json").read_text())
# Five shelves: one for each mode, and one from a Shopify export with posted prices. Between them they have
# every kind of part. The JSON is what the release answered, with a request and a refund that it took.
FORMAT_2 = json.loads((DATA / "format-2-directory.json").read_text())
# A shop with a category holdout and unread orders, a placement of it, and a follower.
FORMAT_3 = json.loads((DATA / "format-3-directory.json").read_text())


def unpack_directory(path, number=1):
    with tarfile.open(DATA / f"format-{number}-directory.tar.xz") as archive:
        archive.extractall(path, filter="data")


@pytest.fixture
def old_url(tmp_path):
    unpack_directory(tmp_path / "data")
    with closing(EmbeddedRedis(tmp_path / "data")) as redis:
        redis.start()
        yield redis.url


async def estimates_of(shelf):
    return describe_model(await shelf.definition(), (await shelf.snapshot()).fit)


def assert_same(found, expected):
    """Compare estimates, except those of an item that only a history had."""
    for section in ("taste", "price_sensitivity"):
        for name in expected[section].keys() - {"item=f"}:
            assert found[section][name]["estimate"] == pytest.approx(
                float(expected[section][name]["estimate"])
            )


async def chances_of(shelf):
    """Return the chance that a visit buys, when the first item and one other are shown at list price."""
    decider = Decider(await shelf.definition(), await shelf.snapshot())
    offers = ([0, row] for row in range(1, len(decider.shelf.ids)))
    return [decider.baseline(decider.anonymous, rows).expected_revenue / 10 for rows in offers]


async def test_a_backup_opens_and_goes_on_learning(url):
    expected = json.loads((DATA / "format-1.json").read_text(), parse_float=Decimal)
    async with stored_shelf(url, "laptops", {}) as shelf:
        assert [*await import_shelves(shelf.redis, DATA / "format-1.backup.gz")] == ["laptops"]
        snapshot = await shelf.snapshot()
        meta = await shelf.meta()
        assert snapshot.bin_counts == {0: expected["model"]["observations"]}
        assert (meta.money("revenue"), meta.pending) == (expected["stats"]["revenue"], 1)
        assert_same(await estimates_of(shelf), expected["model"])
        assert await shelf.add_history(expected["history"]) == "duplicate"

        decision = expected["open_decision"]
        answer = await shelf.report(decision["decision_id"], decision["offers"][0]["item_id"])
        assert answer["status"] in ("recorded", "late")
        assert (await shelf.meta()).money("revenue") == expected["stats"]["revenue"] + decision["offers"][0][
            "price"
        ]
        await catch_up(shelf.trainer())
        relearned = await shelf.snapshot()
        assert relearned.bin_counts == {0: snapshot.observations + 1}
        assert relearned.levels[0].bin > decision["bin"]
        assert "item=a1" in (await estimates_of(shelf))["taste"], (
            "it never set item_effects, so it gains them"
        )


@pytest.mark.parametrize("name", ["plain", "both", "off"])
async def test_the_model_is_the_same_until_it_is_refitted_and_near_it_then(old_url, name):
    expected = DIRECTORY[name]["model"]
    async with stored_shelf(old_url, name, {}) as shelf:
        assert_same(await estimates_of(shelf), expected)
        before = await chances_of(shelf)
        # These shoppers only ever bought from the first slot, which the new model would rightly notice.
        await shelf.put({**DIRECTORY[name]["shelf"], "position_effects": False})
        await catch_up(shelf.trainer())
        assert (await shelf.snapshot()).version == expected["version"] + 1
        assert await chances_of(shelf) == pytest.approx(before, abs=0.06)


async def test_summarised_outcomes_still_count(old_url):
    """A sixth of this shelf's outcomes had left the window."""
    async with stored_shelf(old_url, "plain", {}) as shelf:
        document = {**DIRECTORY["plain"]["shelf"], "item_sensitivities": False, "period_effects": False}
        fits = []
        for _ in range(2):
            await shelf.put(document)
            trainer = shelf.trainer()
            await catch_up(trainer)
            await trainer.claim(0)
            fits.append((await estimates_of(shelf))["price_sensitivity"]["intercept"])
            await shelf.redis.command("HDEL", keys_of("plain")[2], "learn:outcomes:0")
        old = DIRECTORY["plain"]["model"]["price_sensitivity"]["intercept"]
        assert fits[0]["estimate"] == pytest.approx(old["estimate"], abs=0.2 * old["std_error"])
        assert (fits[0]["std_error"] / fits[1]["std_error"]) ** 2 == pytest.approx(5 / 6, abs=0.04)


async def test_a_migration_that_is_killed_half_way_changes_nothing_and_is_done_again(old_url, monkeypatch):
    def die(parts):
        raise asyncio.CancelledError

    async with stored_shelf(old_url, "plain", {}) as shelf:
        before = await contents(shelf)
        assert await shelf.trainer().claim() is None, "a new learner leaves it to the old ones"
        with monkeypatch.context() as patch:
            patch.setattr(format1, "upgraded", die)
            with pytest.raises(asyncio.CancelledError):
                await shelf.read()
        after = await contents(shelf)
        assert int(after[0][0].pop(b"fence")) > int(before[0][0].pop(b"fence"))
        assert after == before

        snapshots = await asyncio.gather(*(shelf.snapshot() for _ in range(4)))
        assert {each.observations for each in snapshots} == {DIRECTORY["plain"]["model"]["observations"]}
        assert await shelf.redis.command("HGET", keys_of("plain")[0], "format") == b"%d" % FORMAT
        hashes, log = await contents(shelf)
        seeded = ROLES.index("shop_days") - 2  # `contents` leaves out two keys before it
        assert hashes.pop(seeded)
        assert not before[0].pop(seeded)
        assert (hashes[3:], log) == (before[0][3:], before[1])


def test_a_data_directory_is_served_with_its_open_decisions(tmp_path):
    unpack_directory(tmp_path / "data")
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--retention-seconds", 10**8) as server:
        for name, old in DIRECTORY.items():
            shop = Shop(server, name)
            assert (shop.stats()["revenue"], shop.stats()["decisions"]) == (
                old["stats"]["revenue"],
                old["stats"]["decisions"],
            )
            document = shop.http.get(shop.path).json()
            assert {field: document[field] for field in old["shelf"]} == {
                **old["shelf"],
                "item_effects": name != "off",
            }
            fresh = shop.decide()
            assert shop.report(fresh, None).json() == {"status": "recorded", "bin": fresh["bin"]}
            if old["open"] and (repeat := shop.http.post("/decide", json=old["open"]["request"]).json()):
                answer = old["open"]["answer"]
                assert repeat == answer
                assert shop.report(answer, answer["offers"][0]["item_id"]).json()["status"] in (
                    "recorded",
                    "late",
                )
                assert shop.stats()["revenue"] == pytest.approx(
                    old["stats"]["revenue"] + answer["offers"][0]["price"]
                )
            learned = old["model"]["observations"] + 1 + bool(old["open"])
            eventually(lambda shop=shop, learned=learned: shop.model()["observations"] == learned)


def test_an_old_shelf_takes_uploads_posted_prices_and_refunds(tmp_path):
    unpack_directory(tmp_path / "data")
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        shop = Shop(server, "both")
        before = shop.document()
        revenue = shop.stats()["revenue"]
        rows = [{**item, **item["features"], "title": "Laptop", "stock": 5} for item in before["items"]]
        shop.upload_catalog("\n".join(map(json.dumps, rows))).raise_for_status()
        assert (shop.document()["features"], shop.items()["a"]["title"]) == (before["features"], "Laptop")
        shop.http.post(f"{shop.path}/catalog/undo").raise_for_status()
        assert [(item["title"], item["stock"]) for item in shop.items().values()] == [(None, None)] * len(
            rows
        )

        shop.patch(pricing="posted").raise_for_status()
        item_id, price = (decision := shop.decide())["offers"][0].values()
        shop.buy(decision, **{item_id: 2}).raise_for_status()
        shop.refund(decision, "rma", item_id).raise_for_status()
        assert shop.stats()["net_revenue"] == pytest.approx(revenue + price)
        assert shop.http.get(f"{shop.path}/days").json()["total"]["revenue"] == 2 * shop.prices()[item_id]


async def test_a_feature_whose_values_ran_far_beyond_its_range_is_not_clamped(old_url):
    async with stored_shelf(old_url, "both", {}) as shelf:
        found = await shelf.redis.command("HGETALL", keys_of("both")[1])
    stored = {name.decode(): value for name, value in found.items()}
    reaches = []
    for size in (1, 200):
        fit = unpack(stored["serve:fit"])
        sizes = np.where(np.arange(len(fit["fit"]["mean"])) == 0, 1, size)
        fit["fit"]["precision"] *= np.outer(sizes, sizes)  # as if every feature had been that much larger
        encoder = unpack_shelf(format1.upgraded({**stored, "serve:fit": pack(fit)})["serve:shelf"]).encoder
        reaches.append(next(each.extent for each in encoder.features if each.categories is None))
    assert reaches[0] == 1
    assert 30 < reaches[1] < 400


def assert_includes(found, expected):
    """Allow new fields in an answer, and rounding in its numbers."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_includes(found[name], value)
    elif isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_includes(one, other)
    else:
        assert found == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected)


def test_a_directory_of_format_2_answers_as_its_release_did_and_goes_on(tmp_path):
    unpack_directory(tmp_path / "data", 2)
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--retention-seconds", 10**8, "--no-learner") as server:
        for name, old in FORMAT_2.items():
            for path, answer in old["answers"].items():
                found = server.http.get(f"/shelves/{name}{path}").json()
                if "warnings" in found:  # that release did not warn of aiming for revenue
                    found["warnings"] = [each for each in found["warnings"] if each != REVENUE_WARNING]
                assert_includes(found, answer)
            assert (
                hashlib.sha256(server.http.get(f"/shelves/{name}/history").content).hexdigest()
                == old["history_sha256"]
            )
            assert_includes(server.http.post("/decide", json=old["request"]).json(), old["decision"])
            assert server.http.post("/refund", json=old["refund"]).json() == {"status": "duplicate"}
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        for name, old in FORMAT_2.items():
            shop = Shop(server, name)
            assert shop.report(shop.decide(), None).json()["status"] == "recorded"
            learned = old["answers"]["/model"]["observations"] + 1
            eventually(lambda shop=shop, learned=learned: shop.model()["observations"] == learned)

        shop = Shop(server, "supcb")
        old = FORMAT_2["supcb"]["answers"]
        upload = old["/imports"]["imports"][-1]
        server.http.delete(f"{shop.path}/imports/{upload['import_id']}").raise_for_status()
        eventually(
            lambda: shop.model()["observations"] == old["/model"]["observations"] + 1 - upload["decisions"]
        )
        checkpoint = old["/checkpoints"]["checkpoints"][-1]
        server.http.post(
            f"{shop.path}/rollback", json={"checkpoint": checkpoint["checkpoint"]}
        ).raise_for_status()
        eventually(lambda: shop.model()["observations"] == checkpoint["observations"])
        assert server.http.post("/shelves/shopify/catalog/undo").json()["items"] == 0


@pytest.mark.parametrize("number", [1, 2])
def test_the_shops_totals_start_from_the_purchases_that_a_release_counted(tmp_path, number):
    unpack_directory(tmp_path / "data", number)
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--retention-seconds", 10**8, "--no-learner") as server:
        for name, old in (DIRECTORY, FORMAT_2)[number - 1].items():
            shop = Shop(server, name)
            stats = old["stats"] if number == 1 else old["answers"]["/stats"]
            units = stats.get("units_sold", stats["purchases"])
            money = [stats.get(f"net_{each}", stats[each]) for each in ("revenue", "profit")]
            assert shop.totals("orders", "units", "net_revenue", "net_profit") == [
                stats["purchases"],
                units,
                *money,
            ]
            if number == 1:
                continue
            assert shop.days()["total"]["shop"] == shop.stats()["shop"]
            # An order takes the place of the old sale, and the old refund stays with it.
            refund = old["refund"]
            bought = line(refund["item_id"], 2, 1_000, decision_id=refund["decision_id"])
            assert shop.order("old", bought)["decisions"] == [refund["decision_id"]]
            assert shop.totals("net_revenue", "refunded") == [shop.stats()["net_revenue"], 500]
            assert shop.totals("units_returned") == [stats["units_returned"]]


async def test_the_parts_of_format_2_are_written_back_byte_for_byte_beside_the_new_fields(tmp_path):
    unpack_directory(tmp_path / "data", 2)
    with closing(EmbeddedRedis(tmp_path / "data")) as redis:
        redis.start()
        for name in FORMAT_2:
            async with stored_shelf(redis.url, name, {}) as shelf:
                saved = await read_saved_state(shelf.redis, name)
                stored = await shelf.redis.command("HGETALL", key_of(name, "parts"))
            state = TrainerState.restore(saved, WINDOW)
            written = {parts.FIT: pack_fit(state.learner.snapshot), parts.REPORT: pack(state.report)}
            written[parts.STATE] = dict(zip(*[iter(state.changes()[1])] * 2, strict=True))[parts.STATE]
            for part in (each.decode() for each in stored):
                if part.startswith(ARRAYS):  # settings are validated on the way in, so 0 becomes 0.0
                    value = saved.reading.value_of(part)
                    settings = unpack(stored[part.encode()])["settings"]
                    assert_includes(value.settings.model_dump(), settings)
                    written[part] = pack(replace(value, settings=settings))
                elif part.startswith((parts.LEVEL, parts.OUTCOMES)):
                    written[part] = pack(saved.reading.value_of(part))
                elif part.startswith("past:foothold:"):
                    written[part] = pack(checkpoint_from(unpack(stored[part.encode()])))
            assert len(written) >= 5
            for part in (ARRAYS, EDITS, parts.REPORT):
                names = msgpack.decode(stored[part.encode()])
                fields = msgpack.decode(written[part])
                written[part] = msgpack.encode(
                    {name: value for name, value in fields.items() if name in names}
                )
            assert [part for part, value in written.items() if value != stored[part.encode()]] == []


def test_the_prices_of_format_2_keep_their_history_and_can_be_downloaded(tmp_path):
    unpack_directory(tmp_path / "data", 2)
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--no-learner") as server:
        shop = Shop(server, "shopify")
        posted = shop.prices()
        assert prices_in(server.http.get(f"{shop.path}/prices").json()["prices"]) == posted
        text = server.http.get(f"{shop.path}/prices?format=shopify").raise_for_status().text
        written = {
            row["Variant SKU"]: float(row["Variant Price"]) for row in csv.DictReader(text.splitlines())
        }
        assert written["POT-300"] == posted["POT-300"]
        assert "TRAY-1" not in written, "it is a draft, and that release did not keep its status"


def test_a_shop_of_format_3_keeps_its_prices_orders_and_holdout_result_and_goes_on(tmp_path):
    unpack_directory(tmp_path / "data", 3)
    with Shelfwise(tmp_path, "--redis-timeout", 10, "--no-learner") as server:
        for name, old in FORMAT_3.items():
            shop = Shop(server, name)
            assert shop.prices() == old["prices"]
            assert_includes(shop.stats(), old["stats"])
            assert_includes(shop.document(), old["shelf"])
        shop = Shop(server, "shop")
        report = server.http.get(f"{shop.path}/prices").json()["prices"]
        assert {each["item_id"]: each["reason"] for each in report} == FORMAT_3["shop"]["reasons"]
        assert shop.stats()["price_gain"] == {"estimate": None, "low": None, "high": None, "periods": 0}
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        shop = Shop(server, "shop")
        names = count()

        def is_measured():
            shop.order(f"new-{next(names)}", *[*shop.prices()] * 5)
            return shop.stats()["price_gain"]["estimate"] is not None

        shop.patch(category_holdout=0).raise_for_status()
        eventually(is_measured, 90)
        assert shop.stats()["price_uplift"] == FORMAT_3["shop"]["stats"]["price_uplift"]


async def test_the_periods_and_the_sales_log_of_format_3_hold_every_order(tmp_path):
    unpack_directory(tmp_path / "data", 3)
    with closing(EmbeddedRedis(tmp_path / "data")) as redis:
        redis.start()
        async with stored_shelf(redis.url, "shop", {}) as shelf:
            history, changes = await read_sales(shelf.redis, "shop", await shelf.meta())
    stats = FORMAT_3["shop"]["stats"]
    assert sum(each.orders.sum() for each in history.periods) == stats["price_learning"]["orders"]
    assert stats["price_learning"]["orders"] + changes.lines.units.sum() == stats["shop"]["units"]
