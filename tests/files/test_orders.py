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
