import asyncio
from collections import Counter

import pytest

from shelfwise.errors import NotFound
from shelfwise.store.backup import archive, consistent_read
from shelfwise.store.backup.archive import export_shelves, import_shelves
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import item_totals
from tests.store.harness import contents, pair, stored_shelf


async def test_stock_falls_once_for_each_purchase_however_often_it_is_reported(url, name):
    async with stored_shelf(url, name, pair(stock=100)) as shelf:
        decisions = [(await shelf.decide())[0] for _ in range(60)]
        await asyncio.gather(*(shelf.buy(each, a=2, b=1) for each in decisions * 3))
        assert await item_totals.all_stock(shelf.redis, name) == {"a": 0, "b": 40}
        assert ((await shelf.meta()).number("oversold"), (await shelf.decide())[1]) == (20, ["b"])


async def test_each_unit_of_a_basket_is_as_likely_to_be_learned_from(url, name):
    async with stored_shelf(url, name, pair(missing_feedback="ignore")) as shelf:
        decisions = await asyncio.gather(*(shelf.decide() for _ in range(400)))
        await asyncio.gather(*(shelf.buy(each, a=1, b=3) for each, _ in decisions))
        chosen = Counter(position for _, position in await shelf.logged())
        assert (chosen.total(), chosen[1]) == (400, pytest.approx(300, abs=45))


async def test_a_sale_outlives_its_decision_until_the_refund_window_ends(url, name):
    async with stored_shelf(url, name, pair(feedback_wait_seconds=1)) as shelf:
        decision, _ = await shelf.decide()
        sales = key_of(name, "sales")
        await shelf.report(decision, "a", 2)
        await asyncio.sleep(1.05)
        outlook = await shelf.trainer(retention=0).sweep()
        assert ((await shelf.meta()).number("purged"), round(outlook.seconds_to_sweep / 86_400)) == (1, 60)
        assert await shelf.refund(decision, "r1", "a", 1) == {"status": "recorded"}

        await shelf.put(pair(refund_window_days=1e-5))
        with pytest.raises(NotFound, match="no longer kept"):
            await shelf.refund(decision, "r2", "a", 1)
        await shelf.trainer(retention=0).sweep()
        assert await shelf.redis.command("EXISTS", sales) == 0


async def test_an_export_amid_sales_and_refunds_has_the_totals_of_one_instant(
    url, name, tmp_path, monkeypatch
):
    async with stored_shelf(url, name, pair(stock=9, pricing="posted")) as shelf:
        sold, *waiting = [(await shelf.decide())[0] for _ in range(30)]
        await shelf.report(sold, "a", 100)
        await shelf.refund(sold, "before", "a", 1)
        before = await contents(shelf)
        pages = consistent_read.pages_of

        async def with_concurrent_writes(redis, name):
            async for page in pages(redis, name):
                await shelf.report(waiting.pop(), "b", 5)
                await shelf.refund(sold, str(len(waiting)), "a", 1)
                yield page

        monkeypatch.setattr(archive, "pages_of", with_concurrent_writes)
        await export_shelves(shelf.redis, [name], tmp_path / "backup")
        assert await item_totals.all_stock(shelf.redis, name) == {"a": 0, "b": 0}
        await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
        assert await contents(shelf) == before


async def test_the_totals_of_items_that_have_left_can_be_dropped(url, name):
    async with stored_shelf(url, name, pair()) as shelf:
        await shelf.decide()
        assert not await item_totals.has_too_many_item_totals(shelf.redis, name)
        await item_totals.drop_removed(shelf.redis, name, {"b"})
        assert (await item_totals.read_item_totals(shelf.redis, name, "ab"))["shown"].tolist() == [0, 1]
