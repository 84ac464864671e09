from decimal import Decimal

import numpy as np
from msgspec import json

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.holdout.uplift import HELD_OUT, TREATED
from shelfwise.store.codecs.decisions import unpack_record
from shelfwise.store.codecs.log_entries import Served
from shelfwise.store.keys import key_of
from shelfwise.store.repositories.daily_totals import DayTotals, read_days
from shelfwise.trainer.report import Report
from tests.store.harness import pair, stored_shelf


async def let_pass(shelf, days):
    """Let days pass, by moving every stored day into the past."""
    parts = key_of(shelf.name, "parts")
    lines = map(json.decode, (await shelf.redis.command("HGET", parts, "past:mornings")).splitlines())
    moved = b"".join(json.encode({**line, "day": str(int(line["day"]) - days)}) + b"\n" for line in lines)
    await shelf.redis.command("HSET", parts, "past:mornings", moved)
    await shelf.redis.command("HINCRBY", key_of(shelf.name, "meta"), "day", -days)


async def test_each_day_has_what_was_reported_on_it(url, name):
    async with stored_shelf(url, name, pair(price=0.1)) as shelf:
        first, second = [(await shelf.decide())[0] for _ in range(2)]
        await shelf.report(first, "a", 3)
        await let_pass(shelf, 2)
        await shelf.report(second, "b")
        await let_pass(shelf, 1)
        await shelf.refund(first, "rma", "a", 2)
        days = await read_days(shelf.redis, name)
        today = (await shelf.meta()).now_ms // DAY_MS
        assert days == {
            today - 3: DayTotals(2, 1, 3, Decimal("0.3"), Decimal("0.3")),
            today - 1: DayTotals(0, 1, 1, Decimal("0.1"), Decimal("0.1")),
            today: DayTotals(refunded=Decimal("0.2")),
        }


async def test_a_spans_holdout_totals_are_those_of_its_visits_alone(url, name):
    async with stored_shelf(url, name, pair(holdout=0.5)) as stored:
        shelf = await stored.definition()
        rng = np.random.default_rng(0)
        record = unpack_record(bytes(8) + (await stored.draft())[1], shelf.encoder)

        def visit(day):
            envelope = record.envelope._replace(arm=rng.choice([TREATED, HELD_OUT]), bucket=rng.integers(256))
            return Served(
                record._replace(envelope=envelope, created_ms=day * DAY_MS + 5), rng.integers(-1, 2)
            )

        visits = {day: [visit(day) for _ in range(50)] for day in (10, 11, 14, 15)}
        whole = Report()
        for each in visits.values():
            for part, value in whole.add_to_holdout(each, shelf, 20 * DAY_MS).items():
                await stored.redis.run("save_part", name, (part, value))
        for first, last in ((0, 99), (11, 14), (12, 13), (15, 15), (10, 12), (16, 20)):
            alone = Report()
            alone.add_to_holdout(
                [one for day in visits if first <= day <= last for one in visits[day]], shelf, 0
            )
            np.testing.assert_array_equal(
                await whole.bucket_totals_between(stored.redis, name, first, last), alone.bucket_totals
            )
        assert whole.bucket_totals[:, 0].sum() == 200
