import asyncio
from contextlib import suppress

import numpy as np
import pytest

from shelfwise.choice.newton import FitFailed
from shelfwise.learning.training_data import TrainingData
from shelfwise.store.codecs.values import pack
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import parts
from tests.store.harness import catch_up, stored_shelf
from tests.support import laptops

HISTORY = "decision_id,item_id,price,chosen\n" + "".join(
    f"{n},a{1 + n % 4},{8 + n % 7},{int(n % 5 == 0)}\n" for n in range(90)
)


@pytest.mark.parametrize("settings", [{}, {"half_life": 50}, {"mode": "thompson", "sampler": "mcmc"}])
async def test_a_learner_restored_at_every_step_publishes_what_an_unbroken_one_does(url, name, settings):
    published = []
    for shelf_name, restarts in ((name, False), (f"{name}-b", True)):
        async with stored_shelf(url, shelf_name, laptops(seed=1, **settings)) as shelf:
            trainer = shelf.trainer(window_size=60)
            await shelf.add_history(HISTORY)
            for _ in range(12):
                await shelf.sell(15)
                if restarts:
                    await trainer.claim(0)
                    trainer = shelf.trainer(window_size=60)
                await catch_up(trainer)
            published.append(await shelf.snapshot())
            assert (published[-1].observations, len(await shelf.logged())) == (270, 60)
    assert pack(published[0]) == pack(published[1])


async def test_a_learner_that_lost_its_lease_publishes_nothing(url, name):
    async with stored_shelf(url, name) as shelf:
        sleeper = shelf.trainer()
        successor = shelf.trainer()
        await shelf.sell(20)
        await sleeper.sweep()
        old_claim = await sleeper.claim(0.5)
        while (claim := await successor.claim(60)) is None:
            await asyncio.sleep(0.05)
        assert claim.fence > old_claim.fence
        assert await sleeper.claim() is None
        assert not await sleeper.learn(old_claim)
        assert await successor.learn(claim)
        assert (await shelf.snapshot()).observations == 20


async def test_a_failed_fit_leaves_the_last_snapshot_and_loses_no_outcome(url, name, monkeypatch):
    async with stored_shelf(url, name) as shelf:
        trainer = shelf.trainer()
        await shelf.sell(5)
        await catch_up(trainer)
        await shelf.sell(5)
        with monkeypatch.context() as patch:
            patch.setattr("shelfwise.choice.newton.MAX_STEPS", 0)
            with pytest.raises(FitFailed):
                await catch_up(trainer)
        assert (await shelf.snapshot()).observations == 5
        await catch_up(trainer)
        assert (await shelf.snapshot()).observations == 10


async def test_a_catalogue_edit_does_not_change_what_an_open_decision_contributes(url, name):
    fits = []
    for shelf_name, edits in ((name, False), (f"{name}-b", True)):
        async with stored_shelf(url, shelf_name) as shelf:
            decision, ids = await shelf.decide()
            if edits:
                await shelf.put(
                    laptops(
                        items=[
                            {"id": "z", "price": 900, "cost": 1, "features": {"rating": 1, "brand": "east"}}
                        ]
                    )
                )
            await shelf.report(decision, ids[0])
            await catch_up(shelf.trainer())
            fits.append((await shelf.snapshot()).fit.mean)
    np.testing.assert_allclose(fits[1], fits[0], atol=1e-9)


async def test_the_same_history_twice_counts_once(url, name):
    async with stored_shelf(url, name) as shelf:
        statuses = await asyncio.gather(
            shelf.add_history(HISTORY), shelf.add_history(HISTORY.replace(",", ";"))
        )
        await catch_up(shelf.trainer())
        assert (sorted(statuses), (await shelf.snapshot()).bin_counts) == (["duplicate", "imported"], {0: 90})


async def test_empty_offers_do_not_pile_up_in_the_log(url, name):
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(12)
        await shelf.put(laptops(items=[{**item, "available": False} for item in laptops()["items"]]))
        for _ in range(3):
            for _ in range(20):
                await shelf.report((await shelf.decide())[0], None)
            trainer = shelf.trainer(window_size=15)
            await catch_up(trainer)
            await trainer.claim(0)
        assert ((await shelf.meta()).log_length, (await shelf.snapshot()).observations) == (0, 12)


async def test_an_entry_that_makes_every_refit_fail_is_found_and_set_aside(url, name, monkeypatch):
    add = TrainingData.add

    def add_unless_poisoned(training_data, outcomes):
        if 77 in outcomes.bins:
            raise FitFailed("poisoned")
        add(training_data, outcomes)

    monkeypatch.setattr(TrainingData, "add", add_unless_poisoned)
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(9)
        await shelf.report((await shelf.decide(77))[0], None)
        await shelf.sell(6)
        await (trainer := shelf.trainer()).sweep()
        await shelf.redis.command("RPUSH", key_of(name, "log"), b"d\xff not a record")
        for _ in range(30):
            with suppress(FitFailed):
                await catch_up(trainer)
        await trainer.claim(0)
        await shelf.sell(1)
        await catch_up(shelf.trainer())

        report = (await parts.read(shelf.redis, name, [parts.REPORT])).value_of(parts.REPORT)
        assert ((await shelf.snapshot()).observations, report["unlearned"]["unusable"]) == (16, 2)


async def test_a_fault_that_is_in_no_entry_costs_no_outcome(url, name, monkeypatch):
    async with stored_shelf(url, name) as shelf:
        await shelf.sell(3)
        await catch_up(trainer := shelf.trainer())
        await shelf.sell(3)
        with monkeypatch.context() as patch:
            patch.setattr("shelfwise.choice.newton.MAX_STEPS", 0)
            for _ in range(10):
                with pytest.raises(FitFailed):
                    await catch_up(trainer)
        await catch_up(trainer)
        assert (await shelf.snapshot()).observations == 6


async def test_what_was_set_aside_stays_so_through_restarts(url, name):
    published = []
    for shelf_name, restarts in ((name, False), (f"{name}-b", True)):
        async with stored_shelf(url, shelf_name, laptops(seed=1, max_views_per_customer=8)) as shelf:
            trainer = shelf.trainer(window_size=150)
            await shelf.add_history(HISTORY)
            for is_silent in (False, True, True, True, True, False, False):
                for number in range(30):
                    decision, ids = await shelf.decide(customer=7 * (number % 6 == 5))
                    await shelf.report(decision, None if is_silent or number % 3 else ids[0])
                if restarts:
                    await trainer.claim(0)
                    trainer = shelf.trainer(window_size=150)
                await catch_up(trainer)
            published.append(await shelf.snapshot())
            assert sum(chosen >= 0 for _, chosen in await shelf.logged()) == 29
    assert pack(published[0]) == pack(published[1])
    assert 90 + 70 < published[0].observations < 90 + 90
