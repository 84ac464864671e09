import asyncio

from shelfwise.store.keys import FOR_LEARNERS
from shelfwise.store.repositories import notifications
from shelfwise.store.repositories.notifications import Publisher, Subscriber, notify
from tests.store.harness import stored_shelf


async def test_a_subscriber_names_every_shelf_at_first_and_then_those_that_change(url, name):
    async with stored_shelf(url, name) as shelf:
        watch = Subscriber(shelf.redis, FOR_LEARNERS)
        publisher = Publisher(shelf.redis)
        assert name in await watch.due()
        assert await watch.due() == set()
        await notify(shelf.redis, name)
        assert await watch.due() == {name}

        task = asyncio.create_task(publisher.run())
        publisher.mark_changed(name)
        async with asyncio.timeout(10):
            while name not in await watch.due():
                await asyncio.sleep(0.01)
        task.cancel()


async def test_a_shelf_whose_notification_was_lost_is_still_polled(url, name, monkeypatch):
    monkeypatch.setattr(notifications, "_POLL_SECONDS", 0)
    async with stored_shelf(url, name) as shelf:
        watch = Subscriber(shelf.redis, FOR_LEARNERS)
        await watch.due()
        assert sum([name in await watch.due() for _ in range(60)]) == 1


async def test_with_no_stream_to_read_every_shelf_is_polled(url, name):
    async with stored_shelf(url, name) as shelf:
        await shelf.redis.command("SET", f"not-a-stream-{name}", "x")
        watch = Subscriber(shelf.redis, f"not-a-stream-{name}")
        assert all([name in await watch.due() for _ in range(3)])
