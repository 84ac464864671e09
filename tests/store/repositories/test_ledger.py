import asyncio
from collections import Counter
from decimal import Decimal

import pytest

from shelfwise.errors import Conflict, NewerFormat, NotFound
from shelfwise.store.keys import FORMAT, keys_of
from shelfwise.store.repositories.ledger import STALE
from tests.store.harness import catch_up, stored_shelf
from tests.support import laptops


async def test_feedback_lands_in_its_bin_when_shuffled_repeated_and_concurrent(url, name):
    async with stored_shelf(url, name) as shelf, stored_shelf(url, name, {}) as other_worker:
        bins = shelf.rng.integers(0, 5, 60).tolist()
        decisions = [await shelf.decide(bin_) for bin_ in bins]
        order = shelf.rng.permutation([*range(60)] * 3).tolist()
        workers = (shelf, other_worker)
        answers = await asyncio.gather(
            *(
                workers[turn % 2].report(decisions[n][0], decisions[n][1][0] if n % 2 else None)
                for turn, n in enumerate(order)
            )
        )
        recorded = {
            n: answer["bin"]
            for n, answer in zip(order, answers, strict=True)
            if answer["status"] == "recorded"
        }
        assert Counter(answer["status"] for answer in answers) == {"recorded": 60, "duplicate": 120}
        assert recorded == dict(enumerate(bins))

        await catch_up(shelf.trainer())
        assert await shelf.logged() == [(bin_, 0 if n % 2 else -1) for n, bin_ in enumerate(bins)]
        assert (await shelf.snapshot()).bin_counts == Counter(bins)


async def test_silence_becomes_a_no_purchase_once_and_holds_back_later_purchases(url, name):
    async with stored_shelf(url, name) as shelf:
        (silent, shown), (bought, ids), (tardy, tardy_ids) = [await shelf.decide(bin_) for bin_ in (1, 2, 3)]
        await shelf.report(bought, ids[0])
        await shelf.trainer().sweep()
        assert (await shelf.logged(), (await shelf.meta()).total("purchases")) == ([], 1)

        await shelf.put(laptops(feedback_wait_seconds=1))
        await asyncio.sleep(1.05)
        assert await shelf.report(tardy, tardy_ids[0]) == {"status": "late"}, "before any sweep"
        await asyncio.gather(*(shelf.trainer().sweep() for _ in range(3)))
        assert await shelf.logged() == [(1, -1), (2, 0), (3, -1)]
        assert (await shelf.meta()).total("no_purchases") == 1

        assert await shelf.report(silent, shown[0]) == {"status": "late"}
        assert await shelf.report(silent, shown[0]) == {"status": "duplicate"}
        with pytest.raises(Conflict):
            await shelf.report(silent, None)
        await shelf.trainer().sweep()
        meta = await shelf.meta()
        assert (meta.total("purchases"), meta.total("no_purchases"), meta.pending, meta.log_length) == (
            3,
            0,
            0,
            3,
        )


async def test_ignored_silence_is_not_learned_and_holds_nothing_back(url, name):
    async with stored_shelf(url, name, laptops(missing_feedback="ignore")) as shelf:
        _ = await shelf.decide(1)
        bought, ids = await shelf.decide(2)
        await shelf.report(bought, ids[0])
        assert await shelf.logged() == [(2, 0)]
        await shelf.put(laptops(missing_feedback="ignore", feedback_wait_seconds=1))
        await asyncio.sleep(1.05)
        await shelf.trainer().sweep()
        meta = await shelf.meta()
        assert (await shelf.logged(), meta.total("unanswered"), meta.total("no_purchases"), meta.pending) == (
            [(2, 0)],
            1,
            0,
            0,
        )


async def test_old_decisions_leave_nothing_behind_but_their_totals(url, name):
    async with stored_shelf(url, name, laptops(feedback_wait_seconds=1)) as shelf:
        decision, _ = await shelf.decide(request=b"r" * 24)
        await asyncio.sleep(1.1)
        await shelf.trainer(retention=0).sweep()
        assert [await shelf.redis.command("EXISTS", key) for key in keys_of(name)[3:6]] == [0, 0, 0]
        assert (await shelf.meta()).total("no_purchases") == 1
        with pytest.raises(NotFound):
            await shelf.report(decision, None)


@pytest.mark.parametrize(("price", "cost"), [("0.1", "0.3"), ("999999999.99", "0.000001")])
async def test_money_is_exact(url, name, price, cost):
    document = {
        "max_items": 1,
        "items": [{"id": "a", "price": float(price), "cost": float(cost), "pinned": True}],
    }
    async with stored_shelf(url, name, document) as shelf:
        decisions = [await shelf.decide() for _ in range(30)]
        await asyncio.gather(*(shelf.report(decision, "a") for decision, _ in decisions))
        meta = await shelf.meta()
        assert (meta.money("revenue"), meta.money("cost")) == (30 * Decimal(price), 30 * Decimal(cost))


async def test_a_decision_made_from_an_outdated_shelf_is_not_recorded(url, name):
    async with stored_shelf(url, name) as shelf:
        version, record, _ = await shelf.draft()
        await shelf.put(laptops(max_items=1))
        assert await shelf.ledger.record(name, version, record) == STALE
        assert (await shelf.meta()).total("decisions") == 0


async def test_a_write_that_arrives_after_its_caller_gave_up_is_not_recorded(url, name):
    async with stored_shelf(url, name) as shelf:
        version, record, _ = await shelf.draft()
        reply = await shelf.redis.run("decide", name, ((await shelf.meta()).now_ms - 1, version, record))
        assert (reply[0], (await shelf.meta()).total("decisions")) == (b"expired", 0)


async def test_a_newer_format_is_refused_and_left_alone(url, name):
    async with stored_shelf(url, name) as shelf:
        decision, _ = await shelf.decide()
        await shelf.redis.command("HSET", keys_of(name)[0], "format", FORMAT + 1)
        for attempt in (shelf.read, shelf.trainer().sweep, lambda: shelf.report(decision, None)):
            with pytest.raises(NewerFormat, match="upgrade Shelfwise"):
                await attempt()
        assert not await shelf.redis.command("EXISTS", keys_of(name)[4])
