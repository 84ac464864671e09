"""Wide tables whose headers do not say "price". The layout is the Swissmetro survey's, with invented rows."""

import pytest

from shelfwise.errors import Invalid
from shelfwise.files.histories.reading import read_history
from tests.sample_files import source

SURVEY = """\
ID\tAGE\tTRAIN_AV\tCAR_AV\tSM_AV\tTRAIN_TT\tTRAIN_CO\tSM_TT\tSM_CO\tCAR_TT\tCAR_CO\tCHOICE
1\t3\t1\t1\t1\t110\t48\t60\t52\t120\t65\t3
1\t3\t1\t0\t1\t100\t40\t65\t58\t0\t0\t1
2\t2\t1\t1\t1\t130\t44\t70\t50\t90\t70\t0
"""


def mapped(*names):
    return [f"{mode}_CO=price.{name}" for mode, name in zip(("TRAIN", "SM", "CAR"), names, strict=True)]


@pytest.mark.parametrize("names", [("train", "metro", "car"), ("1", "2", "3")])
def test_mapped_prices_bring_their_alternatives_other_columns(names):
    history = read_history(source(SURVEY, column=mapped(*names)))
    assert [history.item_ids[item] for item in history.items] == [*names, *names[:2], *names]
    assert (history.prices.tolist(), history.chosen.tolist()) == (
        [48, 52, 65, 40, 58, 44, 50, 70],
        [2, 0, -1],
    )
    assert history.table.cells.select("tt", "age").rows()[2:4] == [("120", "3"), ("100", "3")]
    assert ("1 is 'train', 2 is 'metro'" in str(history.table.notes)) == (names[0] == "train")


def test_unrelated_headers_can_each_be_mapped():
    columns = ["fare=price.bus", "fuel=price.car", "owner=available.car", "mode=chosen"]
    history = read_history(source("fare,fuel,owner,mode\n2,5,1,car\n3,6,0,bus", column=columns))
    assert (history.prices.tolist(), history.chosen.tolist()) == ([2, 5, 3], [1, 0])


def test_choices_that_may_count_from_0_or_in_another_order_are_not_guessed():
    with pytest.raises(Invalid, match="none of the alternatives"):
        read_history(source(SURVEY, column=mapped("train", "metro", "car")[::-1]))
    with pytest.raises(Invalid, match="none of the alternatives"):
        read_history(source(SURVEY.replace("65\t3", "65\t2"), column=mapped("train", "metro", "car")))
