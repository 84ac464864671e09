import asyncio

from shelfwise.store import news
from shelfwise.store.keys import FOR_LEARNERS
from shelfwise.store.news import Herald, Watch, announce
from tests.store.harness import stored_shelf


async def test_a_watch_names_every_shelf_at_first_and_then_those_that_stir(url, name):
    async with stored_shelf(url, name) as shelf:
        watch, herald = Watch(shelf.link, FOR_LEARNERS), Herald(shelf.link)
        assert name in await watch.due()
        assert await watch.due() == set()
        await announce(shelf.link, name)
        assert await watch.due() == {name}

        task = asyncio.create_task(herald.run())
        herald.note(name)
        async with asyncio.timeout(10):
            while name not in await watch.due():
                await asyncio.sleep(0.01)
        task.cancel()


async def test_a_shelf_whose_news_was_lost_is_still_looked_at(url, name, monkeypatch):
    monkeypatch.setattr(news, "_ROLL_CALL_SECONDS", 0)
    async with stored_shelf(url, name) as shelf:
        watch = Watch(shelf.link, FOR_LEARNERS)
        await watch.due()
        assert sum([name in await watch.due() for _ in range(60)]) == 1


async def test_with_no_stream_to_read_every_shelf_is_polled(url, name):
    async with stored_shelf(url, name) as shelf:
        await shelf.link.command("SET", f"not-a-stream-{name}", "x")
        watch = Watch(shelf.link, f"not-a-stream-{name}")
        assert all([name in await watch.due() for _ in range(3)])
