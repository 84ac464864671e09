"""A price is read rightly or refused, in every currency and number format."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from iso4217 import Currency

from shelfwise.errors import Invalid
from shelfwise.files.catalogs.reading import read_catalog
from shelfwise.files.histories.reading import read_history
from shelfwise.files.tables.options import Hints, Source

DECIMALS = {each.value: each.exponent for each in Currency if each.exponent is not None}
# Each is a decimal mark and a thousands mark.
FORMATS = [(".", ","), (",", "."), (",", " "), (",", "\u202f"), (".", "'"), (".", ""), (",", "")]
SIGNS = {"EUR": "€", "GBP": "£", "JPY": "¥", "USD": "$", "CLP": "$", "BRL": "R$", "KRW": "₩", "ISK": "kr"}


def written(price, decimals, marks):
    return f"{price:,.{decimals}f}".translate({ord("."): marks[0], ord(","): marks[1]})


@st.composite
def price_files(draw):
    """Return a file, the shelf's currency, the file's decimal mark, and the prices that it means."""
    usual = st.sampled_from([*SIGNS, "KWD", "TND", "COP", "IDR"])
    currency = draw(usual | st.sampled_from(sorted(DECIMALS)))
    decimals = DECIMALS[currency]
    marks = draw(st.sampled_from(FORMATS))
    unit = Decimal(10) ** -decimals
    amounts = st.integers(1, 10**7).map(unit.__mul__) | st.integers(1, 999_999).map(Decimal)
    prices = draw(
        st.lists(amounts | st.integers(1, 999).map(lambda each: Decimal(1000 * each)), min_size=1, max_size=3)
    )
    # Whole prices are often written without decimals, except in currencies that have three.
    drops_zeros = decimals != 3 and draw(st.booleans())
    place = draw(st.sampled_from(["before", "after", "sign", "column", "shelf", "nowhere"]))
    pattern = {
        "before": f"{currency} {{}}",
        "after": f"{{}} {currency}",
        "sign": SIGNS.get(currency, "") + "{}",
    }
    delimiter = draw(st.sampled_from(",;\t"))
    rows = [["id", "price", "rating", "currency" if place == "column" else "brand"]]
    rating = draw(st.sampled_from(["4", written(4.5, 1, marks)]))
    for number, price in enumerate(prices):
        text = written(price, 0 if drops_zeros and price % 1 == 0 else decimals, marks)
        rows.append([f"i{number}", pattern.get(place, "{}").format(text), rating, currency])
    text = "\n".join(delimiter.join(f'"{cell}"' for cell in row) for row in rows)
    return text, currency if place == "shelf" else None, marks[0], [float(each) for each in prices]


def prices_in(text, currency=None, **hints):
    return [
        item.price for item in read_catalog(Source(text.encode(), Hints(**hints), currency=currency)).items
    ]


@settings(max_examples=600)
@given(price_files())
def test_a_price_is_read_rightly_or_refused_and_a_stated_mark_always_settles_it(file):
    text, currency, mark, prices = file
    assert prices_in(text, currency, decimal="point" if mark == "." else "comma") == prices
    try:
        found = prices_in(text, currency)
    except Invalid as refusal:
        found = prices if "set the option 'decimal'" in str(refusal) else refusal
    assert found == prices


@pytest.mark.parametrize(
    ("cells", "currency", "prices"),
    [
        (["1.250 KWD", "12.500 KWD"], None, [1.25, 12.5]),
        (["1.250"], "BHD", [1.25]),
        (["15.990 CLP", "1.299.990 CLP"], None, [15_990, 1_299_990]),
        (['"€1.450"', '"€9,90"'], None, [1_450, 9.9]),
        (["1.459", "0.125"], "EUR", [1.459, 0.125]),
        (["15.000", "8.000"], None, None),
        (["1.250 KWD", "60 KWD"], None, None),
        (["€1.450", "€9.90"], None, None),
        (["1.450", "9.90"], "EUR", None),
    ],
    ids=str,
)
def test_three_digits_after_a_mark(cells, currency, prices):
    text = "id,price\n" + "\n".join(f"i{number},{cell}" for number, cell in enumerate(cells))
    if prices:
        assert prices_in(text, currency) == prices
    else:
        with pytest.raises(Invalid, match="may hold decimals or thousands"):
            prices_in(text, currency)


def test_a_history_is_as_careful_and_a_cost_may_be_finer_than_the_currency():
    with pytest.raises(Invalid, match="may hold decimals or thousands"):
        read_history(Source(b"decision_id,item_id,price,chosen\n1,a,15.990,1"))
    assert read_catalog(Source(b"id,price,cost\na,2.50,1.125", currency="EUR")).items[0].cost == 1.125
