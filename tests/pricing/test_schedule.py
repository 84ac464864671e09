from shelfwise.pricing.schedule import Schedule


def test_a_list_that_is_too_late_for_its_period_waits_for_the_next():
    day = 86_400_000
    offset = 3 * 3_600_000
    schedule = Schedule(day, offset)
    end = 5 * day + offset
    assert [schedule.next_start(end - early, 0) for early in (day, 2_001, 2_000)] == [end, end, end + day]
    assert [schedule.due(end - 9_000, last) for last in (0, end)] == [end - 300_000, end + day - 300_000]
