import numpy as np
import pytest

from shelfwise.catalog.outcomes import FIRST_FEATURE, PRICE
from shelfwise.files.histories.matching import match_history
from shelfwise.files.histories.position_and_time import time_tags_of
from shelfwise.files.histories.reading import read_history
from shelfwise.files.tables.options import Source
from shelfwise.files.writing import write_history
from tests.support import shelf_of

NOON = 1_774_958_400  # 2026-03-31 12:00 UTC


def matched(column, cells, **features):
    """Match a history that has one decision for each cell, at the prices 1, 2, and so on."""
    shelf = shelf_of({"max_items": 1, "items": [{"id": "a", "price": 2, "features": features}]})
    rows = "".join(f"{n};a;{n};0;{cell}\n" for n, cell in enumerate(cells, 1))
    history = read_history(Source(f"decision_id;item_id;price;chosen;{column}\n{rows}".encode()))
    return match_history(history, shelf), history.table.report()


@pytest.mark.parametrize(
    ("cells", "slots"),
    [(["1", "3", ""], [0, 2, -1]), (["0", "2"], [0, 2]), (["2.0", "1,00"], [1, 0]), (["1", "250"], [0, 99])],
)
def test_positions_become_slots(cells, slots):
    found, account = matched("Position", cells)
    assert (found.outcomes.slots.tolist(), account["ignored_columns"], account["notes"]) == (slots, [], [])


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-31 12:00",
        "2026-03-31T12:00:00Z",
        "2026-03-31 12:00:00 UTC",
        "2026-03-31T14:00:00.000+02:00",
        "2026-03-31T07:00-0500",
        "31.03.2026 12:00",
        "2026/3/31 12:00:00",
        NOON,
        NOON * 1_000,
        NOON * 1_000_000,
    ],
)
def test_every_form_of_a_time_reads_the_same(cell):
    assert matched("time", [cell])[0].outcomes.times.tolist() == pytest.approx([NOON], abs=1e-3)


@pytest.mark.parametrize("cells", [["2026-04-02", "2026-03-31 23:59", "2026-03-31"], [7, 3.5, 3]])
def test_decisions_are_put_in_order_and_each_day_is_a_time_block(cells):
    outcomes = matched("time", cells)[0].outcomes
    assert (outcomes.shown[PRICE].tolist(), outcomes.time_tags.tolist()) == ([3, 2, 1], [1, 1, 2])


def test_time_blocks_are_bounded_in_number_and_a_busy_day_has_several():
    assert len(set(time_tags_of(86_400.0 * np.arange(5_000)))) <= 200
    assert np.bincount(time_tags_of(np.zeros(1_200)))[1:].tolist() == [500, 500, 200]


@pytest.mark.parametrize(
    ("column", "cell"), [("time", "01/02/2026"), ("position", "top"), ("position", "1.5")]
)
def test_a_column_that_means_something_else_is_left_out_with_a_note(column, cell):
    _, account = matched(column, [cell])
    assert account["ignored_columns"] == [column]
    assert f"row 2, column '{column}': '{cell}' is not" in account["notes"][0]


def test_a_feature_of_the_same_name_stays_a_feature_also_through_an_export():
    found, _ = matched("position", [3], position=1)
    assert (found.outcomes.shown[FIRST_FEATURE].tolist(), found.outcomes.slots.tolist()) == ([3], [-1])
    found.outcomes.slots[:] = 1
    found.outcomes.times[:] = NOON
    written = write_history(found.outcomes, ["a"], found.shelf.encoder)
    again = match_history(read_history(Source(written)), found.shelf).outcomes
    assert (again.shown[FIRST_FEATURE, 0], again.slots[0], again.times[0]) == (3, 1, NOON)
