import asyncio
import gzip
import json

import pytest

from loadtest.servers import RedisServer
from shelfwise.errors import Conflict, Invalid, NewerFormat, Unavailable
from shelfwise.store.backup import archive, consistent_read
from shelfwise.store.backup.archive import export_shelves, import_shelves
from shelfwise.store.keys import FORMAT, key_of, keys_of
from shelfwise.store.repositories import shelves
from tests.store.harness import catch_up, contents, stored_shelf
from tests.support import laptops, need


def emptied(statement):
    return json.dumps({"shelf": json.loads(statement)["shelf"], "lengths": [0] * 8}).encode()


async def test_a_shelf_comes_back_byte_for_byte(url, name, tmp_path):
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(30)
        await catch_up(shelf.trainer())
        await shelf.decide(request=b"r" * 24)
        before = await contents(shelf)
        await export_shelves(shelf.redis, [name], tmp_path / "backup")

        await shelf.sell(3)
        with pytest.raises(Conflict, match="--replace"):
            await import_shelves(shelf.redis, tmp_path / "backup")
        await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
        assert await contents(shelf) == before
        assert [await shelf.redis.command("TTL", key) for key in keys_of(name)[:4]] == [-1] * 4
        assert await shelf.redis.command("KEYS", "*temporary*") == []


@pytest.mark.parametrize(
    ("damage", "error"),
    [
        (lambda lines: gzip.compress(b"".join(lines))[:-20], Invalid),
        (lambda lines: gzip.compress(b"".join(lines[:-1])), Invalid),
        (lambda lines: gzip.compress(b"".join(lines[:2] + lines[3:])), Invalid),
        (lambda lines: gzip.compress(b"".join(lines).replace(b"AAAA", b"AAAB", 1)), Invalid),
        (lambda lines: gzip.compress(lines[0] + emptied(lines[-1])), Invalid),
        (lambda lines: b"id,price\n", Invalid),
        (
            lambda lines: gzip.compress(json.dumps({**json.loads(lines[0]), "format": FORMAT + 1}).encode()),
            NewerFormat,
        ),
    ],
    ids=[
        "cut short",
        "no last line",
        "a line missing",
        "a byte changed",
        "evicted, in format 1",
        "another file",
        "newer",
    ],
)
async def test_a_damaged_or_newer_backup_restores_nothing(url, name, tmp_path, damage, error):
    path = tmp_path / "backup"
    async with stored_shelf(url, name) as shelf:
        await export_shelves(shelf.redis, [name], path)
        await shelves.delete_shelf(shelf.redis, name)
        path.write_bytes(damage(gzip.decompress(path.read_bytes()).splitlines(keepends=True)))
        with pytest.raises(error):
            await import_shelves(shelf.redis, path)
        assert await shelf.redis.command("KEYS", f"*{{{name}}}*") == []


async def test_an_export_under_traffic_is_the_shelf_at_one_instant(url, name, tmp_path, monkeypatch):
    monkeypatch.setattr(consistent_read, "_FIELDS_A_PAGE", 3)
    async with stored_shelf(url, name, laptops(feedback_wait_seconds=600)) as shelf:
        await shelf.sell(10)
        await catch_up(trainer := shelf.trainer(retention=0, window_size=5))
        waiting = [await shelf.decide(request=bytes([n]) * 24) for n in range(1, 21)]
        before = await contents(shelf)
        pages = consistent_read.pages_of
        writers = []

        async def with_concurrent_writes(redis, name):
            async for page in pages(redis, name):
                if not writers:
                    await shelf.sell(5)
                    writers.extend(
                        map(asyncio.create_task, (catch_up(trainer), shelf.put(laptops(max_items=1))))
                    )
                if waiting:
                    decision, ids = waiting.pop(0)
                    await shelf.report(decision, ids[0])
                await trainer.sweep()
                yield page

        monkeypatch.setattr(archive, "pages_of", with_concurrent_writes)
        stated = await export_shelves(shelf.redis, [name], tmp_path / "backup")
        await asyncio.gather(*writers)
        assert (await shelf.definition()).settings.max_items == 1, "the edit only waited"

        assert await import_shelves(shelf.redis, tmp_path / "backup", replace=True) == stated
        assert await contents(shelf) == before


async def test_decisions_that_are_dropped_during_an_export_are_not_missed(url, name, tmp_path, monkeypatch):
    async with stored_shelf(url, name, laptops(feedback_wait_seconds=1)) as shelf:
        await shelf.sell(10)
        await shelf.trainer().sweep()
        await asyncio.sleep(1.05)
        totals = (await shelf.meta()).totals
        pages = consistent_read.pages_of

        async def swept(redis, name):
            async for page in pages(redis, name):
                await shelf.trainer(retention=0).sweep()
                yield page

        monkeypatch.setattr(archive, "pages_of", swept)
        await export_shelves(shelf.redis, [name], tmp_path / "backup")
        assert await import_shelves(shelf.redis, tmp_path / "backup", replace=True) == {name: totals}
        assert ((await shelf.meta()).number("purged"), len(await shelf.logged())) == (10, 10)


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
async def test_a_full_redis_is_exported_whole_and_an_import_without_room_says_so(tmp_path, policy):
    need("redis-server")
    with RedisServer(tmp_path / "redis", f"maxmemory-policy {policy}") as redis:
        async with stored_shelf(redis.url, "a") as shelf:
            await asyncio.gather(*(shelf.sell(20) for _ in range(20)))
            before = await contents(shelf)
            redis.client.config_set("maxmemory", 1)
            await export_shelves(shelf.redis, ["a"], tmp_path / "backup")
            with pytest.raises(Unavailable, match="maxmemory"):
                await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
            assert await contents(shelf) == before
            redis.client.config_set("maxmemory", 0)
            await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
            assert await contents(shelf) == before


@pytest.mark.parametrize("role", ["parts", "decisions", "outcomes", "log"])
async def test_a_shelf_that_has_lost_a_key_is_not_passed_off_as_a_backup(url, name, tmp_path, role):
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(3)
        await catch_up(shelf.trainer())
        await shelf.redis.command("DEL", key_of(name, role))
        with pytest.raises(Invalid, match="evicted"):
            await export_shelves(shelf.redis, [name], tmp_path / "backup")
        assert list(tmp_path.iterdir()) == []


async def test_an_import_that_is_evicted_on_its_way_in_replaces_nothing(url, name, tmp_path, monkeypatch):
    async with stored_shelf(url, name) as shelf:
        await export_shelves(shelf.redis, [name], tmp_path / "backup")
        await shelf.sell(2)
        before = await contents(shelf)
        stage = archive._stage

        async def evicted(redis, shelf, role, key, values):
            await stage(redis, shelf, role, key, values)
            await redis.command("EXPIRE", key, 0 if role == "parts" else 60)

        monkeypatch.setattr(archive, "_stage", evicted)
        with pytest.raises(Invalid, match="evicted"):
            await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
        assert await contents(shelf) == before
