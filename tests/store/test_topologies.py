import asyncio
import signal

import pytest

from loadtest.servers import RedisServer, cluster, make_certificate, move_slot, sentinel_group
from shelfwise.errors import Invalid, Unavailable
from shelfwise.store.backup import export_shelves, import_shelves
from shelfwise.store.keys import keys_of
from shelfwise.store.link import Link
from shelfwise.store.shelves import existing_shelves
from tests.store.harness import catch_up, stored_shelf
from tests.support import need


@pytest.fixture(autouse=True)
def _programs():
    for program in ("redis-server", "redis-sentinel", "openssl"):
        need(program)


async def once_it_works(attempt):
    async with asyncio.timeout(60):
        while True:
            try:
                return await attempt()
            except Unavailable:
                await asyncio.sleep(0.1)


async def test_a_cluster_with_tls_and_a_password_spreads_shelves_over_its_masters(tmp_path):
    with cluster(tmp_path, "secret", make_certificate(tmp_path)) as (url, nodes):
        for name in "abcdef":
            async with stored_shelf(url, name) as shelf:
                await shelf.sell(3)
                await catch_up(shelf.tutor())
        async with stored_shelf(url, "f", {}) as shelf:
            await export_shelves(shelf.link, list("abcdef"), tmp_path / "backup")
            await import_shelves(shelf.link, tmp_path / "backup", replace=True)
            assert (await existing_shelves(shelf.link), await shelf.link.warnings()) == (list("abcdef"), [])
            assert (await shelf.snapshot()).observations == 3
        assert all(node.client.dbsize() for node in nodes)


async def test_a_shelf_is_followed_to_its_new_slot_owner(tmp_path):
    with cluster(tmp_path) as (url, nodes):
        async with stored_shelf(url, "a") as shelf:
            decision, _ = await shelf.decide()
            move_slot(nodes, keys_of("a")[0])
            assert (await shelf.ledger.report(decision, None))["status"] == "recorded"


async def test_sentinel_with_tls_and_passwords_keeps_an_acknowledged_decision_through_a_failover(tmp_path):
    with sentinel_group(tmp_path, "secret", make_certificate(tmp_path)) as (url, servers, _):
        async with stored_shelf(url, "a", wait_replicas=2) as shelf:
            decision, ids = await shelf.decide()
        async with stored_shelf(url, "a", {}, wait_replicas=1, timeout=1) as shelf:
            await shelf.read()
            servers[0].kill()
            await once_it_works(lambda: shelf.ledger.report(decision, ids[0]))
            assert (await shelf.meta()).total("purchases") == 1


async def test_a_decision_that_no_replica_confirmed_is_withdrawn(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        async with (
            stored_shelf(redis.url, "a") as shelf,
            stored_shelf(redis.url, "a", {}, wait_replicas=1, timeout=4) as strict,
        ):
            with pytest.raises(Unavailable, match="0 of the 1 required"):
                await strict.decide()
            await shelf.sell(1)
            await catch_up(shelf.tutor())
            assert ((await shelf.meta()).total("decisions"), (await shelf.snapshot()).observations) == (1, 1)


async def test_a_hung_server_and_a_flushed_script_cache_are_survived(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        async with stored_shelf(redis.url, "a", timeout=3) as shelf:
            await shelf.decide()
            stamp, record, _ = await shelf.draft()
            redis.process.send_signal(signal.SIGSTOP)
            with pytest.raises(Unavailable, match="did not answer"):
                await shelf.ledger.record("a", stamp, record)
            redis.process.send_signal(signal.SIGCONT)
            assert (await shelf.meta()).total("decisions") == 1
            redis.client.script_flush()
            await shelf.decide()
            assert (await shelf.meta()).total("decisions") == 2


async def test_an_evicting_server_is_flagged(tmp_path):
    with RedisServer(tmp_path / "redis", "maxmemory-policy allkeys-lru") as redis:
        async with stored_shelf(redis.url, "a", {}) as shelf:
            assert ["allkeys-lru" in warning for warning in await shelf.link.warnings()] == [True]


@pytest.mark.parametrize(
    "url", ["http://host", "redis+sentinel://:hunter2@host:1", "redis+cluster://:hunter2@host:port"]
)
def test_a_bad_url_is_refused_without_showing_its_password(url):
    with pytest.raises(Invalid, match="Redis URL") as refusal:
        Link(url)
    assert "hunter2" not in str(refusal.value)
