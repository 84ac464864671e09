"""Bad histories, as the shop sees them. `loadtest/studies/accidents.py` measures what they cost."""

import asyncio
from contextlib import asynccontextmanager, suppress
from functools import partial

import httpx
import pytest
from redis import Redis

from loadtest.servers import eventually
from shelfwise.choice.newton import FitFailed
from shelfwise.editing.executor import Executor
from shelfwise.editing.model_editor import ModelEditor
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.errors import LearningFailed
from shelfwise.learning.training_data import TrainingData
from shelfwise.store.embedded.server import running_url
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import imports
from shelfwise.trainer.state import TrainerState
from tests.shop import assert_problem
from tests.store.harness import catch_up, stored_shelf
from tests.visits import HEADER, SHELF, as_file, post, sensitivity, visits


def with_sales_times(factor, count):
    rows = visits()
    for row in [row for row in rows if row[3]][:count]:
        row[2] *= factor
    return rows


FIRST_SALE = 2 + [row[3] for row in visits()].index(1)
SUSPECTS = {
    "one row in cents": (
        lambda: with_sales_times(100, 1),
        f"row {FIRST_SALE}: the price is far from the list",
    ),
    "all in cents": (
        lambda: [[*row[:2], 100 * row[2], row[3]] for row in visits(20)],
        "rows 2, 3, 4, 5, 6 and 35",
    ),
    "all in hundreds": (
        lambda: [[*row[:2], row[2] / 100, row[3]] for row in visits(20)],
        "far from the list",
    ),
    "line totals": (lambda: with_sales_times(2, 30), "line totals"),
    "orders alone": (lambda: [row for row in visits() if row[3]], "recent_sales"),
    "no orders": (lambda: [[*row[:3], 0] for row in visits()], "'chosen'"),
}


@pytest.mark.parametrize("kind", SUSPECTS)
def test_a_history_that_looks_wrong_is_refused_with_its_cause_unless_it_is_forced(shop, kind):
    rows = SUSPECTS[kind][0]()
    cause = SUSPECTS[kind][1]
    before = shop.put(SHELF).model()
    for options in ({}, {"dry_run": True}):
        assert_problem(post(shop, rows, **options), 422, cause)
    assert (shop.model(), shop.http.get(f"{shop.path}/imports").json()) == (before, {"imports": []})
    forced = post(shop, rows, force=True).json()
    assert (forced["status"], cause in forced["warnings"][0]) == ("imported", True)


def test_a_history_of_unknown_items_or_with_a_far_feature_is_refused(shop):
    rated = [[*row, 9_999 if index == 7 else ""] for index, row in enumerate(visits(50))]
    assert_problem(post(shop.put(SHELF), rated, f"{HEADER},rating"), 422, "row 9: 'rating' is far outside")
    shop.put({**SHELF, "features": []})
    assert_problem(post(shop, [[1, "A-1001", 10, 1]]), 422, "such as 'A-1001', is in the catalogue")


def test_a_dry_run_previews_an_upload_which_can_then_be_unlearned_or_rolled_back(shop):
    good = post(shop.put(SHELF), visits()).json()
    before = shop.model()
    orders = [row for row in visits(seed=1) if row[3]]
    assert (good["warnings"], sensitivity(shop)["estimate"]) == ([], pytest.approx(3, abs=0.5))

    foretold = post(shop, orders, force=True, dry_run=True).json()
    assert (foretold["status"], shop.model()) == ("would_import", before)
    assert foretold["model"]["before"]["price_sensitivity"] == pytest.approx(sensitivity(shop))
    assert post(shop, visits(), dry_run=True).json()["status"] == "duplicate"

    for undo in ("unlearn", "roll back"):
        bad = post(shop, orders, force=True).json()
        assert sensitivity(shop) == pytest.approx(foretold["model"]["after"]["price_sensitivity"], abs=0.01)
        assert shop.model()["taste"] != before["taste"]
        listed = shop.http.get(f"{shop.path}/imports").json()["imports"]
        assert [(each["import_id"], each["can_unlearn"]) for each in listed] == [
            (each["import_id"], True) for each in (good, bad)
        ]
        if undo == "unlearn":
            answers = [shop.http.delete(f"{shop.path}/imports/{bad['import_id']}") for _ in range(2)]
        else:
            last = shop.http.get(f"{shop.path}/checkpoints").json()["checkpoints"][-1]
            assert (last["kind"], last["import_id"]) == ("before_upload", bad["import_id"])
            answers = [shop.http.post(f"{shop.path}/rollback", json={"checkpoint": last["checkpoint"]})]
        assert all(answer.json()["learned"] for answer in answers)
        assert (shop.model()["taste"], shop.model()["observations"]) == (before["taste"], 2_000)
        assert len(shop.http.get(f"{shop.path}/imports").json()["imports"]) == 1
        assert shop.http.get(f"{shop.path}/history").text.count("\n") == (4_001 if undo == "unlearn" else 1)
    assert_problem(shop.http.delete(f"{shop.path}/imports/nothing"), 404, "no import")
    assert_problem(shop.http.post(f"{shop.path}/rollback", json={"checkpoint": 999}), 404, "checkpoint")


async def keep_learning(shelf):
    trainer = shelf.trainer()
    while True:
        with suppress(FitFailed):
            await catch_up(trainer)
        await asyncio.sleep(0.01)


def fail(*arguments):
    raise FitFailed("the fit did not converge")


@asynccontextmanager
async def editor_with_learner(url, name):
    async with stored_shelf(url, name, SHELF) as shelf:
        learner = asyncio.create_task(keep_learning(shelf))
        try:
            yield shelf, ModelEditor(shelf.redis, Executor())
        finally:
            learner.cancel()
            await asyncio.gather(learner, return_exceptions=True)


@pytest.mark.parametrize("undo", ["unlearn", "roll_back"])
async def test_an_undo_that_the_learner_gives_up_on_is_reported_and_can_be_tried_again(
    url, name, monkeypatch, undo
):
    file = as_file(visits(200)).encode()
    async with editor_with_learner(url, name) as (shelf, editor):
        import_id = (await editor.upload_history(name, file, UploadOptions()))["import_id"]
        call = partial(getattr(editor, undo), name, import_id if undo == "unlearn" else "1")
        with monkeypatch.context() as patch:
            patch.setattr(TrainerState, "_reset_to", fail)
            with pytest.raises(LearningFailed, match="try again"):
                await call()
        (upload,), meta = await imports.read_imports(shelf.redis, name)
        assert (upload.is_learned, upload.why_not_unlearnable(meta)) == (True, None)
        assert (await editor.upload_history(name, file, UploadOptions()))["status"] == "duplicate"
        assert (await shelf.snapshot()).observations == 200

        assert ((await call())["learned"], (await shelf.snapshot()).observations) == (True, 0)
        assert (await editor.upload_history(name, file, UploadOptions()))["status"] == "imported"


async def test_a_history_that_the_learner_gives_up_on_is_reported_and_can_be_sent_again(
    url, name, monkeypatch
):
    file = as_file(visits(200)).encode()
    add = TrainingData.add
    async with editor_with_learner(url, name) as (shelf, editor):
        with monkeypatch.context() as patch:
            patch.setattr(
                TrainingData, "add", lambda data, outcomes: fail() if len(outcomes) else add(data, outcomes)
            )
            with pytest.raises(LearningFailed, match="Unlearn the upload"):
                await editor.upload_history(name, file, UploadOptions())
        (upload,), _ = await imports.read_imports(shelf.redis, name)
        await editor.unlearn(name, upload.import_id)
        assert (await editor.upload_history(name, file, UploadOptions()))["learned"]
        assert (await shelf.snapshot()).observations == 200


def test_a_failed_undo_stays_among_the_warnings_until_the_next_request(shop):
    upload = post(shop.put(SHELF), visits(200)).json()
    path = f"{shop.path}/imports/{upload['import_id']}"
    with Redis.from_url(running_url(shop.server.data_dir)) as redis:
        undo_point = key_of(shop.name, "parts"), "past:foothold:0"
        stored = redis.hget(*undo_point)
        redis.hset(*undo_point, b"damaged")
        with suppress(httpx.HTTPStatusError):  # the answer is a 500, unless the learner is slow to give up
            assert not shop.http.delete(path).json()["learned"]
        eventually(lambda: "could not be unlearned" in str(shop.stats()["warnings"]))
        redis.hset(*undo_point, stored)
    assert shop.http.delete(path).json()["learned"]
    assert (shop.stats()["warnings"], shop.model()["observations"]) == ([], 0)
