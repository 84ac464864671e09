import pytest

from shelfwise.connectors.platform import Credentials, Patience
from shelfwise.connectors.woocommerce.rest import RestClient
from shelfwise.connectors.woocommerce.settings import read_settings
from tests.woocommerce import KEY, SECRET, refusal


async def read(stand_in):
    rest = RestClient(stand_in.url, Credentials(KEY, SECRET), Patience(30, 0))
    try:
        return await read_settings(rest)
    finally:
        await rest.http.close()


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ([{"rate": 5}, {"rate": 8, "country": "CA"}, {"rate": 9, "country": "CA", "state": "ON"}], 0.08),
        ([{"rate": 5}, {"rate": 10, "priority": 2}], 0.15),
        ([{"rate": 10, "priority": 2, "compound": True}, {"rate": 5, "priority": 3}], 0.155),
        ([{"rate": 5}, {"rate": 6, "postcodes": ["H2*"]}, {"rate": 7, "cities": ["LAVAL"]}], 0.06),
        ([{"rate": 5, "postcodes": ["100...199"]}, {"rate": 7, "class": "reduced-rate"}], 0),
    ],
)
async def test_prices_include_the_rates_at_the_shops_own_address(stand_in, rates, expected):
    stand_in.settings |= {"woocommerce_default_country": "CA:QC", "woocommerce_store_postcode": "h2x 1y4"}
    stand_in.taxes = [{"id": number, **each} for number, each in enumerate(rates, 1)]
    assert (await read(stand_in))[0].settings["tax_rate"] == expected


@pytest.mark.parametrize("switch", ["woocommerce_calc_taxes", "woocommerce_prices_include_tax"])
async def test_tax_that_is_added_at_the_checkout_is_not_in_the_prices(stand_in, switch):
    stand_in.settings[switch] = "no"
    assert (await read(stand_in))[1].tax_rates == {}


@pytest.mark.parametrize(
    ("offset", "zone"), [(0, "UTC"), (-5, "Etc/GMT+5"), ("5.5", "Asia/Kolkata"), (0.5, None)]
)
async def test_an_offset_from_utc_becomes_a_zone(stand_in, offset, zone):
    stand_in.site = {"timezone_string": "", "gmt_offset": offset}
    assert (await read(stand_in))[0].settings.get("timezone") == zone


async def test_a_hidden_index_an_own_currency_and_nested_categories(stand_in):
    stand_in.fault = lambda request: not request.path and refusal(401, "rest_disabled", "No.")
    stand_in.settings["woocommerce_currency"] = "BTC"
    stand_in.products[13]["categories"] = [{"id": 99, "name": "Tea &amp; coffee", "parent": 17}]
    shop, basis = await read(stand_in)
    assert (shop.settings, basis.categories[99]) == (
        {"currency": None, "tax_rate": 0.19},
        "Shirts > Tea & coffee",
    )
