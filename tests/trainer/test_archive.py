import numpy as np
import pytest

from loadtest.studies.accidents import left_by_unlearning
from shelfwise.errors import Conflict
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import imports, parts
from shelfwise.trainer import archive
from shelfwise.trainer.archive import Archive
from shelfwise.trainer.state import TrainerState, read_saved_state
from tests.store.harness import catch_up, stored_shelf
from tests.support import laptops


def history(seed, conversion, visits=150):
    rng = np.random.default_rng(seed)
    rows = (
        f"{n},a{1 + n % 4},{rng.uniform(9, 13):.2f},{int(rng.random() < conversion)}\n" for n in range(visits)
    )
    return "decision_id,item_id,price,chosen\n" + "".join(rows)


async def learn_afresh(shelf):
    """Learn with a new trainer and a short window.

    Outcomes are then summarised, and all state comes from Redis.
    """
    trainer = shelf.trainer(window_size=200)
    await catch_up(trainer)
    await trainer.claim(0)
    return await shelf.snapshot()


async def upload(shelf, text):
    await shelf.add_history(text, force=True)
    await learn_afresh(shelf)
    return (await imports.read_imports(shelf.redis, shelf.name))[0][-1].import_id


async def checkpoints_of(shelf):
    return Archive.of(
        (await parts.read(shelf.redis, shelf.name, [parts.ARCHIVE])).value_of(parts.ARCHIVE)
    ).checkpoints


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
async def test_uploads_are_unlearned_in_any_order_after_they_were_summarised(url, name, order):
    document = laptops(mode="thompson")
    async with stored_shelf(url, name, document) as shelf, stored_shelf(url, f"{name}-b", document) as clean:
        bad = []
        for seed in range(3):
            for each in (shelf, clean):
                await upload(each, history(seed, 0.2))
            if seed < 2:
                bad.append(await upload(shelf, history(10 + seed, 1.0, visits=300)))
        for index in order:
            await imports.unlearn(shelf.redis, name, bad[index])
            found = await learn_afresh(shelf)

        expected = await clean.snapshot()
        assert found.observations == expected.observations == 450
        np.testing.assert_allclose(found.fit.mean, expected.fit.mean, atol=1e-6)
        assert await shelf.add_history(history(10, 1.0, visits=300), force=True) == "imported"


def test_an_upload_is_unlearned_after_live_traffic():
    before, after, *_ = left_by_unlearning(1_500, seed=0)
    assert before > 0.5
    assert after < 0.1


async def test_what_an_undo_needs_is_kept_up_to_the_stated_limits_and_then_freed(url, name, monkeypatch):
    for module in (imports, archive):
        monkeypatch.setattr(module, "UNDO_ENTRIES", 20)
    async with stored_shelf(url, name) as shelf:
        ids = [await upload(shelf, history(seed, 0.2)) for seed in range(6)]
        with pytest.raises(Conflict, match="latest 5"):
            await imports.unlearn(shelf.redis, name, ids[0])
        await shelf.sell(19)
        await learn_afresh(shelf)
        with pytest.raises(Conflict, match="20 outcomes have come since"):
            await imports.unlearn(shelf.redis, name, ids[4])
        await imports.unlearn(shelf.redis, name, ids[5])

        assert (await learn_afresh(shelf)).observations == 5 * 150 + 19
        stored = await shelf.redis.command("HKEYS", key_of(name, "parts"))
        assert not [part for part in stored if b"foothold" in part]
        assert (await shelf.meta()).number("dropped") > 0


async def test_a_rollback_restores_the_model_and_its_imports_and_can_itself_be_taken_back(url, name):
    async with stored_shelf(url, name) as shelf:
        first = await upload(shelf, history(0, 0.2, visits=400))
        before = await shelf.snapshot()
        second = await upload(shelf, history(1, 1.0))
        await shelf.sell(20)
        decision, ids = await shelf.decide()
        latest = await learn_afresh(shelf)
        totals = (await shelf.meta()).totals

        for kind, expected, learned in (
            ("before_upload", before, [first]),
            ("before_rollback", latest, [first, second]),
        ):
            wanted = [each for each in await checkpoints_of(shelf) if each.kind == kind][-1]
            await imports.roll_back(shelf.redis, name, wanted.part, wanted.imports)
            found = await learn_afresh(shelf)
            np.testing.assert_array_equal(found.fit.mean, expected.fit.mean)
            assert (found.observations, (await shelf.meta()).totals) == (expected.observations, totals)
            assert found.version > latest.version
            uploads, _ = await imports.read_imports(shelf.redis, name)
            assert [each.import_id for each in uploads if each.is_learned] == learned
        with pytest.raises(Conflict, match="rolled back since"):
            await imports.unlearn(shelf.redis, name, second)

        await shelf.report(decision, ids[0])
        after = await learn_afresh(shelf)
        assert after.bin_counts == {0: latest.observations + 1}, "the open decision lands in no new bin"
        assert after.fit.mean_of(after.fit.labels[-1]) == pytest.approx(
            latest.fit.mean_of(after.fit.labels[-1]), abs=0.1
        )


async def test_checkpoints_are_hourly_and_daily_and_bounded(url, name, monkeypatch):
    async with stored_shelf(url, name) as shelf:
        await upload(shelf, history(0, 0.2))
        await shelf.sell(1)
        await learn_afresh(shelf)
        assert [each.kind for each in await checkpoints_of(shelf)] == ["before_upload", "daily"]
        past = TrainerState.restore(await read_saved_state(shelf.redis, name), 200).learner.checkpoint(
            is_summarised=True
        )

    kept = Archive()
    stored = {}
    hour = 3_600_000
    for now in range(24 * hour, 24 * hour * 21 - 1, hour // 2):
        if kind := kept.kind_due(now):
            kept.add_checkpoint(kind, past, 0, now, None)
        stored = {part: value for part, value in (stored | kept.take_changes()).items() if value}
    hours = [each.at_ms // hour for each in kept.checkpoints]
    assert hours == [*range(24 * 14, 24 * 21, 24), *range(24 * 21 - 6, 24 * 21)]
    assert stored.keys() == {parts.ARCHIVE, *(each.part for each in kept.checkpoints)}

    monkeypatch.setattr(archive, "MAX_BYTES", 1)
    kept.add_checkpoint("before_upload", past, 0, now, None)
    assert [each.kind for each in kept.checkpoints] == ["daily", "hourly", "before_upload"]
