import pytest

from shelfwise.errors import Invalid
from shelfwise.files.histories.reading import read_history
from shelfwise.files.orders import read_orders
from tests.conftest import ROOT
from tests.sample_files import SHOPIFY, items_in, source


def test_orders_count_units_by_sku_or_title_and_leave_out_the_cancelled():
    titles = {item.id: item.title for item in items_in(SHOPIFY).values()}
    orders = (ROOT / "examples/orders.csv").read_text()
    units, table = read_orders(source(orders + "#1005,paid,,1,Spoon,2.00,SPOON"), titles)
    sold = {"POT-300": 1, "BOWL-ASH": 4, "CUP-2W": 8, "bamboo-whisk": 1, "GLASS-1": 1}
    assert units == dict.fromkeys(titles, 0) | sold
    assert [each["rows"] for each in table.report()["skipped"]] == [[6, 7], [10]]
    with pytest.raises(Invalid, match="become recent_sales"):
        read_history(source(orders))


def test_a_purchase_that_was_sent_twice_counts_once_and_two_lines_of_one_item_count_both():
    text = (ROOT / "tests/data/faults/ga4-duplicate-purchase.csv").read_text()
    titles = dict.fromkeys("AB")
    assert read_orders(source(text), titles).units == {"A": 1, "B": 1}
    more = [
        "purchase,1790000900000000,u2,T2,B,25,2",
        *(f"purchase,17900009{n}0000000,u3,(not set),A,10,1" for n in "12"),
    ]
    assert read_orders(source(text.rstrip() + "\n" + "\n".join(more)), titles).units == {"A": 3, "B": 3}
