"""A shelf's totals day by day, in UTC.

The first script of each day that changes a counter notes how they all stood. So a day's totals are the
difference between two notes, and are as exact as the counters.
"""

from decimal import Decimal
from typing import NamedTuple

from msgspec import json

from shelfwise.choice.arrays import Floats
from shelfwise.holdout.uplift import empty_tally
from shelfwise.pricing.history import DAY_MS
from shelfwise.store import parts
from shelfwise.store.codec import unpack
from shelfwise.store.link import Link
from shelfwise.store.meta import Meta, plain

_MORNINGS = "past:mornings"
UPLIFT_DAYS = 400


class Takings(NamedTuple):
    decisions: int = 0
    purchases: int = 0
    units_sold: int = 0
    revenue: Decimal = Decimal(0)
    profit: Decimal = Decimal(0)
    refunded: Decimal = Decimal(0)

    @staticmethod
    def between(start: Meta, end: Meta) -> "Takings":
        counts = (
            end.decisions - start.decisions,
            end.total("purchases") - start.total("purchases"),
            end.units() - start.units(),
        )
        revenue, cost, refunded = (
            end.money(name) - start.money(name) for name in ("revenue", "cost", "refunded")
        )
        return Takings(*counts, plain(revenue), plain(revenue - cost), plain(refunded))


async def read_days(link: Link, shelf: str) -> tuple[dict[int, Takings], int]:
    """Of each day on which anything happened, by days since 1970; and which day it is."""
    now = (await parts.read(link, shelf, ())).meta
    (stored,) = await parts.values(link, shelf, [_MORNINGS])
    noted = {int(line["day"]): Meta(line) for line in map(json.decode, (stored or b"").splitlines())}
    # A day may have begun since the counters were read, or after the backup that they came from.
    days = sorted(day for day in noted if day <= now.number("day"))
    ends = [*(noted[day] for day in days[1:]), now]
    return {
        day: Takings.between(noted[day], end) for day, end in zip(days, ends, strict=False)
    }, now.now_ms // DAY_MS


def tally_part(day: int) -> str:
    """It holds the holdout's experiment and tally as they stood before that day's first outcome."""
    return f"{parts.PAST}uplift:{day}"


async def read_tally(link: Link, shelf: str, day: int, experiment: int) -> Floats:
    """Empty if that experiment had not begun."""
    (stored,) = await parts.values(link, shelf, [tally_part(day)])
    noted: tuple[int | None, Floats] = unpack(stored) if stored else (None, empty_tally())
    return noted[1] if noted[0] == experiment else empty_tally()
