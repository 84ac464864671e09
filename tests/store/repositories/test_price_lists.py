import asyncio

import pytest

from shelfwise.store.keys import key_of
from shelfwise.store.repositories import price_lists
from tests.store.harness import pair, stored_shelf


async def test_of_two_learners_one_posts_the_next_list(url, name):
    async with stored_shelf(url, name, pair(pricing="posted", price_period_seconds=10**6)) as shelf:
        assert not await shelf.trainer().post() or (await shelf.trainer().sweep()).seconds_to_post > 10**5
        soon = (await shelf.meta()).now_ms / 1000 % 10**6 + 100
        await shelf.put(pair(pricing="posted", price_period_seconds=10**6, price_period_offset_seconds=soon))
        assert (await shelf.trainer().sweep()).seconds_to_post < 0
        assert sorted(await asyncio.gather(shelf.trainer().post(), shelf.trainer().post())) == [False, True]
        assert (await shelf.trainer().sweep()).seconds_to_post == pytest.approx(10**6 - 200, abs=30)


async def test_compacting_change_sets_loses_no_change_and_drops_old_days(url, name):
    async with stored_shelf(url, name, pair(pricing="posted")) as shelf:
        for price in range(3, 40):
            await shelf.put(pair(price, pricing="posted"))
        parts = key_of(name, "parts")
        today = (await shelf.meta()).now_ms // 86_400_000
        await shelf.redis.command("HSET", parts, f"past:prices:day:{(today - 70) % 128}", "old")
        before = await price_lists.read_changes(shelf.redis, name)
        await price_lists.compact_changes(shelf.redis, name)
        after = await price_lists.read_changes(shelf.redis, name)
        assert (sorted(set(after.new)), after.times.tolist()) == ([*range(2, 40)], before.times.tolist())
        kept = [each.decode() for each in await shelf.redis.command("HKEYS", parts) if b"past:" in each]
        recent_days = {f"past:prices:day:{day % 128}" for day in (today - 1, today)}
        assert set(kept) - recent_days == {"past:prices:sources"}
