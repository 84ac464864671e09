import asyncio
import signal

import pytest

from loadtest.endpoint import endpoint
from loadtest.servers import RedisServer, cluster, make_certificate, move_slot, sentinel_group
from shelfwise.errors import Unavailable
from shelfwise.store.backup.archive import export_shelves, import_shelves
from shelfwise.store.connection import topology
from shelfwise.store.keys import keys_of
from shelfwise.store.repositories.shelves import existing_shelves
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
                await catch_up(shelf.trainer())
        async with stored_shelf(url, "f", {}) as shelf:
            await export_shelves(shelf.redis, list("abcdef"), tmp_path / "backup")
            await import_shelves(shelf.redis, tmp_path / "backup", replace=True)
            assert (await existing_shelves(shelf.redis), await shelf.redis.warnings()) == (list("abcdef"), [])
            assert (await shelf.snapshot()).observations == 3
        assert all(node.client.dbsize() for node in nodes)


async def test_a_shelf_is_followed_to_its_new_slot_owner(tmp_path):
    with cluster(tmp_path) as (url, nodes):
        async with stored_shelf(url, "a") as shelf:
            decision, _ = await shelf.decide()
            move_slot(nodes, keys_of("a")[0])
            assert (await shelf.report(decision, None))["status"] == "recorded"


async def test_sentinel_with_tls_and_passwords_keeps_an_acknowledged_decision_through_a_failover(tmp_path):
    with sentinel_group(tmp_path, "secret", make_certificate(tmp_path)) as (url, servers, _):
        async with stored_shelf(url, "a", wait_replicas=2) as shelf:
            decision, ids = await shelf.decide()
        async with stored_shelf(url, "a", {}, wait_replicas=1, timeout=1) as shelf:
            assert ["1 of 2" in warning for warning in await shelf.redis.warnings()] == [True]
            servers[0].kill()
            await once_it_works(lambda: shelf.report(decision, ids[0]))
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
            await catch_up(shelf.trainer())
            meta = await shelf.meta()
            assert (meta.decisions, meta.pending, (await shelf.snapshot()).observations) == (1, 0, 1)
            assert meta.total("decisions") == 2, "the counter behind the metric never falls"


async def test_a_hung_server_and_a_flushed_script_cache_are_survived(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        async with stored_shelf(redis.url, "a", timeout=3) as shelf:
            await shelf.decide()
            version, record, _ = await shelf.draft()
            redis.process.send_signal(signal.SIGSTOP)
            with pytest.raises(Unavailable, match="did not answer"):
                await shelf.ledger.record("a", version, record)
            redis.process.send_signal(signal.SIGCONT)
            assert (await shelf.meta()).total("decisions") == 1
            redis.client.script_flush()
            await shelf.decide()
            assert (await shelf.meta()).total("decisions") == 2


async def test_an_evicting_server_is_flagged(tmp_path):
    with RedisServer(tmp_path / "redis", "maxmemory-policy allkeys-lru") as redis:
        async with stored_shelf(redis.url, "a", {}) as shelf:
            assert ["allkeys-lru" in warning for warning in await shelf.redis.warnings()] == [True]


async def test_a_demoted_primary_is_left_for_the_server_that_its_name_now_leads_to(tmp_path):
    with endpoint(tmp_path) as front:
        async with stored_shelf(front.url, "a") as shelf:
            await asyncio.gather(*(shelf.read() for _ in range(8)))
            decision, ids = await shelf.decide()
            front.switch()
            assert (await shelf.report(decision, ids[0]))["status"] == "recorded"


async def test_hung_sentinels_do_not_hold_up_a_healthy_master(tmp_path, monkeypatch):
    monkeypatch.setattr(topology, "_SENTINEL_TIMEOUT_SECONDS", 20)
    monkeypatch.setattr(topology, "_MASTER_CHECK_SECONDS", 0)
    with sentinel_group(tmp_path) as (url, _, sentinels):
        async with stored_shelf(url, "a") as shelf:
            for sentinel in sentinels:
                sentinel.process.send_signal(signal.SIGSTOP)
            await shelf.sell(5)
            assert (await shelf.meta()).total("decisions") == 5


async def test_a_master_known_by_its_address_may_show_a_certificate_for_a_name_in_the_url(tmp_path):
    with sentinel_group(tmp_path, certificate=make_certificate(tmp_path, "DNS:localhost")) as (url, _, _):
        url = url.replace("127.0.0.1", "localhost")
        async with stored_shelf(url, "a") as shelf:
            assert await existing_shelves(shelf.redis) == ["a"]
        async with stored_shelf(f"{url}&ssl_hostname=another", "a", {}) as shelf:
            with pytest.raises(Unavailable, match="mismatch"):
                await shelf.read()


@pytest.mark.parametrize("announced", ["unknown-endpoint", "hostname"])
async def test_cluster_nodes_that_name_no_host_are_on_the_one_that_was_asked(tmp_path, announced):
    with cluster(tmp_path, extra=[f"cluster-preferred-endpoint-type {announced}"]) as (url, nodes):
        for name in "abc":
            async with stored_shelf(url, name) as shelf:
                assert await shelf.redis.warnings() == []
        assert all(node.client.dbsize() for node in nodes)


async def test_a_user_who_may_not_ask_for_info_is_told_so_and_served(tmp_path):
    with RedisServer(tmp_path / "redis", "user shop on >a/b#c ~* +@all -@dangerous") as redis:
        url = f"redis://shop:a%2Fb%23c@127.0.0.1:{redis.port}?timeout=5&max_connections=2&ssl=false"
        async with stored_shelf(url, "a") as shelf:
            assert ["refuses INFO" in warning for warning in await shelf.redis.warnings()] == [True]
            await asyncio.gather(*(shelf.sell(1) for _ in range(6)))
            assert (await shelf.meta()).total("decisions") == 6
