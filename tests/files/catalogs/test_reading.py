import pytest

from shelfwise.errors import Invalid
from shelfwise.files.catalogs.reading import read_catalog
from tests.sample_files import source


def test_recent_sales_are_no_feature_and_blanks_stay_blank():
    first, second = read_catalog(source("id,price,Recent Sales,brand\na,1,12,\nb,1,,north")).items
    assert (first.recent_sales, first.features) == (12, {})
    assert (second.recent_sales, second.features) == (None, {"brand": "north"})


def test_a_catalogue_reads_into_typed_items():
    text = "ID;Price;Min Price;Max-Price;Pinned;Screen Size;Brand;Zip;Eco\n"
    text += "007;9,99 €;7;;yes;13,3;north;01234;TRUE\n8;5;;;;15;south;99999;no"
    first, second = read_catalog(source(text)).items
    assert (first.id, first.price, first.min_price, first.max_price, first.pinned) == (
        "007",
        9.99,
        7,
        None,
        True,
    )
    assert first.features == {"screen_size": 13.3, "brand": "north", "zip": "01234", "eco": 1}
    assert (second.id, second.pinned, second.features["eco"]) == ("8", False, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,price\na,1\na,2", "row 3, column 'id': the id 'a' is in an earlier row too"),
        ("id,price,min_price\na,1,2", "row 2: min_price 2.0 is above price 1.0"),
        ("id,price\na,1\nb,2\nTotal,3", "row 4, column 'id': this looks like a row of totals"),
        (b"id,price\nx\x96,1\n" + "déjà-café,2".encode(), "row 2 is not valid utf-8"),
        ("id,price\na,-1", "row 2, column price"),
        ("id,price\na,1\nb,", "row 3, column 'price': the value is missing"),
    ],
)
def test_a_bad_catalogue_is_refused_with_its_row(text, cause):
    with pytest.raises(Invalid) as refusal:
        read_catalog(source(text))
    assert cause in str(refusal.value)
