import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.connectors.ownership import (
    list_price_fields,
    overrides_between,
    ownership_of,
    prices_to_charge,
)
from shelfwise.connectors.platform import Prices, PriceState, ShopItem

NOW = 10**12
DATES = {
    "none": (None, None),
    "planned": (NOW + 1, None),
    "running": (NOW - 1, NOW + 1),
    "ended": (None, NOW - 1),
}
AMOUNTS = st.integers(1, 12).map(str)


def item(prices, dates, overrides=()):
    return ShopItem("1", "1", PriceState(prices, overrides, None, 0), *DATES[dates], None, {})


def saved(regular, sale):
    """Return the fields as the shop stores them."""
    return Prices(regular, sale if sale and int(sale) < int(regular) else "")


def charged(prices, dates):
    return float(prices.sale if prices.sale and dates in ("none", "running") else prices.regular)


@given(AMOUNTS, AMOUNTS | st.just(""), st.sampled_from([*DATES]), AMOUNTS, st.booleans())
def test_a_write_charges_its_price_or_is_not_made_and_either_record_undoes_it(
    regular, sale, dates, price, in_shop
):
    own = saved(regular, sale)
    assert list_price_fields(item(own, dates), own, NOW)["price"] == charged(own, dates)
    written = prices_to_charge(item(own, dates), own, price, NOW)
    assert saved(*written) == written
    assert written == own or charged(written, dates) == float(price)
    assert written.sale or not own.sale or dates == "ended"
    record = overrides_between(own, written)
    found = ownership_of(item(written, dates, record * in_shop), record * (not in_shop), NOW)
    assert found == (own, False)


@given(
    AMOUNTS,
    AMOUNTS | st.just(""),
    st.sampled_from([*DATES]),
    AMOUNTS,
    st.sampled_from(Prices._fields),
    AMOUNTS,
)
def test_restoring_never_undoes_what_the_owner_typed(regular, sale, dates, price, field, typed):
    own = saved(regular, sale)
    written = prices_to_charge(item(own, dates), own, price, NOW)
    record = overrides_between(own, written)
    edited = saved(*written._replace(**{field: typed}))
    restored = ownership_of(item(edited, dates, record), record, NOW).prices
    assert saved(*restored) == restored
    if getattr(edited, field) == typed != getattr(written, field):
        assert getattr(restored, field) == typed


def test_an_ended_sale_is_not_put_back_once_the_owner_has_cleared_its_dates():
    record = overrides_between(Prices("10", "9"), Prices("8", ""))
    assert ownership_of(item(Prices("8.00", ""), "none", record), (), NOW).prices == ("10", "")


@pytest.mark.parametrize(
    "prices", [("", ""), ("0", ""), ("5", "0"), ("nan", ""), ("-1", ""), ("1e12", ""), ("a", "1")]
)
def test_an_item_that_is_free_or_has_no_price_is_not_priced(prices):
    assert list_price_fields(item(Prices(*prices), "none"), Prices(*prices), NOW) is None
