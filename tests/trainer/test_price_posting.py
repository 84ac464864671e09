import asyncio
from datetime import UTC, datetime

import pytest

from shelfwise.editing import price_approval
from shelfwise.editing.executor import Executor
from shelfwise.errors import Conflict
from shelfwise.store.backup.archive import export_shelves, import_shelves
from shelfwise.store.keys import key_of
from shelfwise.trainer.price_posting import read_state, with_sales
from tests.store.harness import contents, stored_shelf


def five_items(**settings):
    items = [{"id": name, "price": 12, "cost": 4, "stock": 3 if name == "b" else None} for name in "abcde"]
    modes = {"pricing": "posted", "price_scope": "shop", "objective": "profit", "tax_rate": 0.2}
    return {"max_items": 1, "items": items, "price_period_seconds": 300 * 86_400, **modes, **settings}


async def stored_history(shelf):
    """Approve a list, which stores the history, and return that."""
    found = await price_approval.find_next_list(shelf.redis, Executor(), shelf.name, {})
    await price_approval.approve(shelf.redis, shelf.name, {}, found.price_list.list_id, [])
    state = await with_sales(shelf.redis, shelf.name, await read_state(shelf.redis, shelf.name, {}))
    history, news = state.draft_inputs.sales
    assert not len(news.lines.keys)
    return history


async def part_names(shelf, prefix):
    names = await shelf.redis.command("HKEYS", key_of(shelf.name, "parts"))
    return [name for name in names if name.startswith(prefix)]


def order_of(*names, **fields):
    return {"lines": [{"item_id": name, "quantity": 2} for name in names], **fields}


async def test_orders_stock_and_edits_reach_their_period_once(url, name, tmp_path):
    async with stored_shelf(url, name, five_items()) as shelf:
        await asyncio.sleep(0.01)
        await shelf.offer(customer_id="c7", candidates=["a"])
        await shelf.order(order_id="credited", **order_of("a", customer_id="c7"))
        for number in (1, 1, 2):
            await shelf.order(order_id=str(number), **order_of(*"abcd"))
        await asyncio.sleep(0.01)
        for change in (
            {"id": "b", "stock": 9},
            {"id": "c", "available": False},
            {"id": "c", "available": True},
        ):
            await shelf.change(**change)
        await asyncio.sleep(0.01)
        await shelf.order(order_id="3", **order_of(*"abce"))
        await export_shelves(shelf.redis, [name], tmp_path / "backup.gz")
        before = await contents(shelf)
        await import_shelves(shelf.redis, tmp_path / "backup.gz", replace=True)
        assert (await contents(shelf))[0][1] == before[0][1]

        (period,) = (await stored_history(shelf)).periods
        assert (period.orders.tolist(), period.units.tolist()) == ([3, 2, 2, 2, 1], [6, 4, 4, 4, 2])
        assert (period.observed_until < period.end_ms).tolist() == [False, True, True, False, False]
        assert period.credited_units.tolist() == [2, 0, 0, 0, 0]

        await shelf.order(order_id="1", **order_of(*"abcd", status="cancelled"))
        refund = {"refund_id": "r", "lines": [{"item_id": "e", "quantity": 1}]}
        await shelf.order(order_id="3", **order_of(*"abce", refunds=[refund]))
        await shelf.change(id="d", price=24)
        await asyncio.sleep(0.01)
        await shelf.order(order_id="4", **order_of("d"))
        old = datetime.fromtimestamp(period.start_ms / 1000 - 60, UTC).isoformat()
        await shelf.order(order_id="0", placed_at=old, lines=[{"item_id": "a", "total": 7}])
        earlier, period = (await stored_history(shelf)).periods
        assert period.orders.tolist() == [2, 1, 1, 1, 1]
        assert (earlier.orders.tolist(), period.units.tolist()) == ([1, 0, 0, 0, 0], [4, 2, 2, 2, 1])
        assert await part_names(shelf, b"past:sales:log:") == []


@pytest.mark.parametrize("settings", [{"price_scope": "listing"}, {"pricing": "per_decision"}])
async def test_no_other_shelf_keeps_a_sales_log(url, name, settings):
    async with stored_shelf(url, name, five_items(**settings)) as shelf:
        await shelf.order(order_id="1", **order_of(*"abb"))
        assert await part_names(shelf, b"past:sales:") == []


async def test_the_shops_orders_reach_the_listings_prior_in_workers_and_in_the_learner(url, name):
    async with stored_shelf(url, name, five_items()) as shelf:
        await asyncio.sleep(0.01)
        for number in range(40):
            await shelf.order(order_id=str(number), **order_of("d"))
        assert (await shelf.storefront.shelves.current(name)).decider.shelf.popularity is None
        await stored_history(shelf)
        served = (await shelf.storefront.shelves.current(name)).decider.shelf
        _, (_, learned) = await shelf.trainer()._read_shelf()
        assert served.sales.argmax() == 3
        assert served.model_digest == learned.model_digest


@pytest.mark.parametrize("scope", ["listing", "shop"])
async def test_a_shelf_without_items_is_no_trouble(url, name, scope):
    document = five_items(price_scope=scope, price_by_group=True, price_period_seconds=1)
    del document["items"]
    async with stored_shelf(url, name, document) as shelf:
        for _ in range(100):
            if await shelf.trainer().post():
                break
            await asyncio.sleep(0.1)
        assert (await shelf.meta()).number("settlements") == 1
        with pytest.raises(Conflict, match="no items"):
            await stored_history(shelf)
