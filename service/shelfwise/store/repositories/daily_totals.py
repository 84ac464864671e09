"""A shelf's totals for each day, in its time zone.

The first script of a day that changes a counter first records all the counters. A day's totals are the
difference between two such records, so they are as exact as the counters.
"""

from decimal import Decimal
from typing import NamedTuple

from msgspec import json

from shelfwise.choice.arrays import Floats
from shelfwise.holdout.uplift import empty_bucket_totals
from shelfwise.store.codecs.metadata import Metadata, plain_decimal
from shelfwise.store.codecs.values import unpack
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories import parts

_DAY_STARTS = "past:mornings"
UPLIFT_DAYS = 400


class DayTotals(NamedTuple):
    """These are the totals of one day."""

    decisions: int = 0
    purchases: int = 0
    units_sold: int = 0
    revenue: Decimal = Decimal(0)
    profit: Decimal = Decimal(0)
    refunded: Decimal = Decimal(0)

    @staticmethod
    def between(start: Metadata, end: Metadata) -> "DayTotals":
        """Return the difference between the counters at two moments."""
        counts = (
            end.decisions - start.decisions,
            end.total("purchases") - start.total("purchases"),
            end.units() - start.units(),
        )
        revenue, cost, refunded = (
            end.money(name) - start.money(name) for name in ("revenue", "cost", "refunded")
        )
        return DayTotals(
            *counts, plain_decimal(revenue), plain_decimal(revenue - cost), plain_decimal(refunded)
        )


async def read_days(redis: RedisClient, shelf: str) -> dict[int, DayTotals]:
    """Return the totals of each day that had activity. Days are counted from 1970."""
    now = (await parts.read(redis, shelf, ())).meta
    (stored,) = await parts.values(redis, shelf, [_DAY_STARTS])
    recorded = {int(line["day"]): Metadata(line) for line in map(json.decode, (stored or b"").splitlines())}
    # A day may have begun since the counters were read, or after the backup that they came from.
    days = sorted(day for day in recorded if day <= now.number("day"))
    ends = [*(recorded[day] for day in days[1:]), now]
    return {day: DayTotals.between(recorded[day], end) for day, end in zip(days, ends, strict=False)}


def bucket_totals_part(day: int) -> str:
    """Name the part that holds the holdout's totals as they stood before that day's first outcome."""
    return f"{parts.PAST}uplift:{day}"


async def read_bucket_totals(redis: RedisClient, shelf: str, day: int, experiment: int) -> Floats:
    """Return the holdout's totals at the start of a day, or zeros if this experiment had not begun."""
    (stored,) = await parts.values(redis, shelf, [bucket_totals_part(day)])
    recorded: tuple[int | None, Floats] = unpack(stored) if stored else (None, empty_bucket_totals())
    return recorded[1] if recorded[0] == experiment else empty_bucket_totals()
