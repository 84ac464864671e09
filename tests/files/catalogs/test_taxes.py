import json

import pytest

from shelfwise.errors import Invalid
from tests.sample_files import items_in
from tests.shop import line

WOO = """\
ID,Type,SKU,Name,Tax status,Tax class,Regular price,Cost of goods,Parent
1,simple,mug,Mug,taxable,,11.90,9,
2,variable,book,Book,taxable,reduced-rate,,,
3,variation,paperback,Book - Paperback,taxable,parent,10.70,9,book
4,variation,e-book,Book - File,taxable,,11.90,9,book
5,simple,stamp,Stamp,none,,10,9,
6,simple,milk,Milk,taxable,zero-rate,10,9,
"""


@pytest.mark.parametrize(
    ("cells", "rates"),
    [
        (["0.19", "0.07", ""], [0.19, 0.07, None]),
        (["19", "0.5", "0"], [0.19, 0.005, 0]),
        (["19 %", '"5,5%"', "0%"], [0.19, 0.055, 0]),
    ],
)
def test_a_rate_is_a_share_or_a_percentage(cells, rates):
    rows = (f"item-{number},10,{cell}" for number, cell in enumerate(cells))
    assert [item.tax_rate for item in items_in("\n".join(["id,price,VAT rate", *rows])).values()] == rates


@pytest.mark.parametrize("cell", ["-1", "190", "high"])
def test_an_impossible_rate_is_refused(cell):
    with pytest.raises(Invalid, match=f"row 2.*{cell}"):
        items_in(f"id,price,tax_rate\na,10,{cell}")


def test_shopify_says_which_variants_are_not_taxed():
    export = "Handle,Title,Variant SKU,Variant Price,Variant Taxable\na,A,a,10,true\nb,B,b,10,FALSE"
    assert [item.tax_rate for item in items_in(export).values()] == [None, 0]


def test_revenue_and_floors_are_without_each_items_own_tax(shop):
    settings = {"max_items": 4, "tax_rate": 0.19, "price_range": {"min": 0.5, "max": 1}}
    answer = shop.upload_catalog(WOO, settings=json.dumps(settings)).json()
    assert "Tax class name 'reduced-rate': the file gives no rate" in answer["warnings"][0]
    shop.patch(tax_classes={"reduced-rate": 0.07}, min_margin=0.1).raise_for_status()
    floors = {"mug": 11.79, "paperback": 10.6, "e-book": 11.79, "stamp": 9.9, "milk": 9.9}
    assert shop.column("min_price") == floors
    shop.order("1", *map(line, floors))
    assert shop.totals("net_revenue", "net_profit") == [50, 5]

    shop.upload_catalog(WOO.replace("Stamp,none", "Stamp,taxable").replace("taxable,,10,", "taxable,,12,"))
    assert shop.column("min_price")["stamp"] == 11.79
