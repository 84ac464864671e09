from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from shelfwise.pricing.schedule import Schedule


def test_a_list_that_is_too_late_for_its_period_waits_for_the_next():
    day = 86_400_000
    offset = 3 * 3_600_000
    schedule = Schedule(day, offset)
    end = 5 * day + offset
    assert [schedule.next_start(end - early, 0) for early in (day, 2_001, 2_000)] == [end, end, end + day]
    assert [schedule.due(end - 9_000, last) for last in (0, end)] == [end - 300_000, end + day - 300_000]


@pytest.mark.parametrize(("hours", "offset"), [(24, 0), (24, 2.5), (6, 2), (168, 96), (1, 0)])
@pytest.mark.parametrize("change", ["2026-03-29T01:00Z", "2026-10-25T01:00Z"])
def test_periods_follow_the_shops_clock_without_gap_or_overlap_when_it_changes(hours, offset, change):
    hour = 3_600_000
    schedule = Schedule(hours * hour, int(offset * hour), "Europe/Berlin")
    middle = int(datetime.fromisoformat(change).timestamp() * 1000)
    moments = range(middle - 3 * schedule.period, middle + 3 * schedule.period, hour // 4)
    spans = [schedule.span_of(moment) for moment in moments]
    assert all(start <= moment < end for moment, (start, end) in zip(moments, spans, strict=True))
    assert all(one[1] == other[0] for one, other in pairwise(sorted({*spans})))
    for start, _ in (spans[0], spans[-1]):
        clock = datetime.fromtimestamp(start / 1000, ZoneInfo("Europe/Berlin")).replace(tzinfo=UTC)
        assert (clock.timestamp() / 3_600 - offset) % hours == 0
