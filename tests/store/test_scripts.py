"""The shop's books, against a model that shares no code with them."""

import asyncio
import random
from datetime import UTC, datetime, timedelta

from loadtest.books import FIGURES, Books
from shelfwise.api.admin.reports.figures import shop_summary
from shelfwise.store.backup import archive, consistent_read
from shelfwise.store.backup.archive import export_shelves, import_shelves
from shelfwise.store.codecs.totals import ShopTotals
from shelfwise.store.keys import key_of
from shelfwise.store.repositories.item_totals import all_stock
from shelfwise.store.repositories.shop_totals import read_shop_days, read_shop_items, read_shop_totals
from shelfwise.trainer import shelf_trainer
from tests.shop import clothes, from_now, line
from tests.store.harness import contents, stored_shelf

COSTS = {"a": 0.07, "b": 12.5, "c": 333.33}
STOCK = {"a": 30, "b": 4}
ITEMS = [{"id": item, "price": 400, "cost": cost, "stock": STOCK.get(item)} for item, cost in COSTS.items()]
START = datetime.now(UTC).replace(microsecond=0) - timedelta(days=5)


def at(hour):
    return (START + timedelta(hours=hour)).isoformat()


def random_line(rng):
    return line(rng.choice([*COSTS, "unknown"]), rng.randint(1, 4), rng.randrange(100_000) / 100)


def history_of(order_id, rng):
    """Yield an order's states. A refund or a cancellation may have the same time as the state before it."""
    hour = rng.randrange(60)
    lines = [random_line(rng) for _ in range(rng.randint(1, 3))]
    state = {
        "order_id": order_id,
        "placed_at": at(hour),
        "updated_at": at(hour),
        "lines": lines,
        "refunds": [],
    }
    yield state
    for number in range(rng.randrange(4)):
        kind = rng.choice(["edit", "refund", "refund", "cancel"])
        hour += rng.choice([0, 1, 7]) if kind != "edit" else rng.choice([1, 7])
        if kind == "edit":
            kept = state["lines"] if state["refunds"] else state["lines"][1:]
            change = {"lines": [*kept, random_line(rng)], "status": "placed"}
        elif kind == "cancel":
            change = {"status": "cancelled"}
        else:
            back = [each["item_id"] for refund in state["refunds"] for each in refund["lines"]]
            items = sorted({each["item_id"] for each in state["lines"]} - {*back})
            returned = [{"item_id": item, "quantity": 1} for item in items if rng.random() < 0.6]
            refund = {"refund_id": str(number), "amount": rng.randrange(3_000) / 100, "lines": returned}
            change = {"refunds": [*state["refunds"], refund | {"restock": rng.random() < 0.6}]}
        yield (state := state | change | {"updated_at": at(hour)})


def figures_of(totals):
    return {name: shop_summary(totals)[name] for name in FIGURES}


async def test_any_order_of_arrival_gives_the_totals_and_stock_of_the_model(url, name):
    for seed in range(25):
        rng = random.Random(seed)
        books = Books(COSTS, STOCK)
        events = [state for number in range(8) for state in history_of(str(number), rng)]
        for state in events:
            books.order(state)
        for hour in rng.sample(range(80), rng.randrange(4)):
            events.append({"id": rng.choice([*STOCK]), "stock": rng.randrange(20), "stock_as_of": at(hour)})
            books.count(*events[-1].values())
        for attempt in range(2):
            async with stored_shelf(
                url, f"{name}-{seed}-{attempt}", {"max_items": 2, "items": ITEMS}
            ) as shelf:
                arrivals = rng.sample(events * 2, 2 * len(events))
                while arrivals:
                    together = [arrivals.pop() for _ in range(min(rng.randint(1, 4), len(arrivals)))]
                    await asyncio.gather(
                        *(
                            shelf.order(**each) if "order_id" in each else shelf.change(**each)
                            for each in together
                        )
                    )
                await assert_matches(shelf, books)


async def assert_matches(shelf, books):
    assert figures_of(await read_shop_totals(shelf.redis, shelf.name)) == books.totals(), shelf.name
    assert await all_stock(shelf.redis, shelf.name) == books.stock(), shelf.name
    offered = (await shelf.serving()).available.tolist()
    assert offered == [books.stock().get(item) != 0 for item in COSTS], shelf.name
    for day, totals in (await read_shop_days(shelf.redis, shelf.name)).items():
        date = (datetime(1970, 1, 1) + timedelta(day)).date().isoformat()
        assert figures_of(totals) == books.totals(
            [each for each in books.latest() if each["placed_at"].startswith(date)]
        )
    by_item = ShopTotals.sum(await read_shop_items(shelf.redis, shelf.name, [*COSTS, "unknown"]))
    assert (by_item.units, by_item.net_profit) == (books.totals()["units"], books.totals()["net_profit"])


async def test_an_order_is_kept_for_a_time_and_never_counts_again_after_it(url, name, monkeypatch):
    async with stored_shelf(url, name, clothes(refund_window_days=1e-9)) as shelf:
        order = {"order_id": "1", "placed_at": from_now(days=-3), "lines": [line("mug")]}
        await shelf.order(**order)
        assert round((await shelf.trainer().sweep()).seconds_to_sweep / 86_400) == 90
        monkeypatch.setattr(shelf_trainer, "ORDER_RETENTION_MS", 0)
        await asyncio.sleep(0.01)
        await shelf.trainer().sweep()
        assert not await shelf.redis.command("EXISTS", key_of(name, "orders"), key_of(name, "order_times"))
        answer = await shelf.order(**order)
        assert (answer["status"], "no longer kept" in answer["warnings"][0]) == ("stale", True)
        assert (await shelf.order(order_id="2", lines=[line("mug")]))["status"] == "recorded"
        assert (await read_shop_totals(shelf.redis, name)).orders == 2


async def test_a_customer_is_forgotten_with_their_last_decision(url, name):
    async with stored_shelf(url, name, clothes(feedback_wait_seconds=1)) as shelf:
        await shelf.decide(customer=7)
        assert await shelf.redis.command("HLEN", key_of(name, "customers")) == 1
        await asyncio.sleep(1.05)
        await shelf.trainer(retention=0).sweep()
        assert await shelf.redis.command("HLEN", key_of(name, "customers")) == 0


async def test_an_export_amid_orders_has_the_books_of_one_instant(url, name, tmp_path, monkeypatch):
    async with stored_shelf(url, name, clothes()) as shelf:
        await shelf.offer(customer_id="c7", candidates=["mug"])
        for number in range(3):
            await shelf.order(order_id=str(number), customer_id="c7", lines=[line("mug")])
        before = await contents(shelf)
        pages = consistent_read.pages_of
        numbers = iter(range(1_000))

        async def pages_amid_orders(redis, name):
            async for page in pages(redis, name):
                await shelf.offer(customer_id="c7", candidates=["tee-S"])
                await shelf.order(order_id=str(next(numbers)), customer_id="c7", lines=[line("tee-M", 4)])
                yield page

        monkeypatch.setattr(archive, "pages_of", pages_amid_orders)
        await export_shelves(shelf.redis, [name], tmp_path / "backup")
        assert await contents(shelf) != before
        await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
        assert await contents(shelf) == before
