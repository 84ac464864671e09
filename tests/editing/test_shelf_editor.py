"""A pause is the emergency stop, so it must work when other edits do not."""

import asyncio

from loadtest.servers import RedisServer, Shelfwise
from shelfwise.editing.executor import Executor
from shelfwise.editing.requests import SettingsEdit
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.editing.upload_options import CatalogOptions
from tests.shop import LISTED, Shop, assert_problem
from tests.store.harness import stored_shelf
from tests.support import need


def test_a_pause_reaches_every_replica_and_follower_while_redis_is_full(tmp_path):
    need("redis-server")
    with RedisServer(tmp_path / "redis") as redis:
        flags = "--redis-url", redis.url, "--redis-timeout", 10, "--no-learner"
        with Shelfwise(tmp_path / "a", *flags) as one, Shelfwise(tmp_path / "b", *flags) as other:
            shop = Shop(one, "main").put(pricing="per_customer", seed=1)
            Shop(one, "side").put(prices_from="main")
            elsewhere = [Shop(other, name) for name in ("side", "main")]
            assert not any(each.shown().items() <= LISTED.items() for each in elsewhere)

            redis.client.config_set("maxmemory", 1)
            assert_problem(shop.patch(max_items=1), 503, "maxmemory")
            assert shop.patch(paused=True).json()["paused"]
            for each in elsewhere:
                assert set() < each.shown().items() <= LISTED.items()
            decision = elsewhere[1].decide()
            assert (decision["degraded"], decision["paused"], elsewhere[1].prices()) == (True, True, LISTED)


async def test_a_pause_goes_ahead_of_a_long_upload_which_then_keeps_it(url, name):
    started = asyncio.Event()
    released = asyncio.Event()

    class HoldsTheFirstJob(Executor):
        async def run(self, job, is_large):
            if not started.is_set():
                started.set()
                await released.wait()
            return await super().run(job, is_large)

    async with stored_shelf(url, name, {"max_items": 1}) as shelf:
        editor = ShelfEditor(shelf.redis, HoldsTheFirstJob())
        upload = asyncio.create_task(editor.upload_catalog(name, b"id,price\na,5", CatalogOptions()))
        await started.wait()
        await editor.patch_settings(name, SettingsEdit(paused=True))
        released.set()
        await upload
        stored = await shelf.definition()
        assert (stored.ids, stored.settings.paused) == (["a"], True)
