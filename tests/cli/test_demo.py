from shelfwise.cli.demo import progress_row
from shelfwise.simulation.http_shop import Day


def test_a_row_compares_the_day_with_the_baseline_and_with_the_best_possible():
    row = progress_row(1_200, 2, Day(1_000, 2_100, 2_000, 2_200))
    assert row.split() == ["1,200", "2", "2,100.00", "+5.0%", "50%", "#" * 15]
    assert progress_row(1, 1, Day(1, 1_900, 2_000, 2_200)).split()[3:] == ["-5.0%", "-50%"]
