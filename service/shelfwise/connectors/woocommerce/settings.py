"""Reading a shop's currency, time zone, rates of tax and categories."""

import fnmatch
import html
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from msgspec import Struct, field

from shelfwise.catalog.fields import MAX_TEXT
from shelfwise.catalog.local_time import is_timezone
from shelfwise.catalog.settings import CURRENCIES
from shelfwise.connectors.platform import ShopSettings
from shelfwise.connectors.woocommerce.rest import RestClient, decoded, fields_of

STANDARD_CLASS = "standard"
_ZONES_WITH_ODD_OFFSETS = {
    -9.5: "Pacific/Marquesas",
    3.5: "Asia/Tehran",
    4.5: "Asia/Kabul",
    5.5: "Asia/Kolkata",
    5.75: "Asia/Kathmandu",
    6.5: "Asia/Yangon",
    8.75: "Australia/Eucla",
    9.5: "Australia/Darwin",
}


class _Site(Struct):
    name: str = ""
    timezone_string: str | None = None
    gmt_offset: float | None = None


class _Option(Struct):
    id: str
    value: Any = None


class _TaxRate(Struct):
    id: int
    rate: float
    country: str = ""
    state: str = ""
    postcodes: list[str] = []
    cities: list[str] = []
    priority: int = 1
    compound: bool = False
    tax_class: str = field(name="class", default=STANDARD_CLASS)


class _Category(Struct):
    id: int
    name: str
    parent: int = 0


class Basis(NamedTuple):
    """This is what the description of every item depends on."""

    tax_rates: dict[str, float]  # by class, the rate of the tax that prices include
    categories: dict[int, str]  # by id, the path as an export writes it, such as "Clothes > Shirts"


def plain_text(markup: str) -> str:
    """Return a name as people read it, on one line and within the limit on length."""
    printable = "".join(each if each >= " " and each != "\x7f" else " " for each in html.unescape(markup))
    return " ".join(printable.split())[:MAX_TEXT]


async def read_settings(rest: RestClient) -> tuple[ShopSettings, Basis]:
    """Read all that applies to the whole shop."""
    options = {
        option.id.removeprefix("woocommerce_"): str(option.value)
        for option in await rest.call("GET", "settings/general", list[_Option], _fields="id,value")
    }
    rates = {}
    if options.get("calc_taxes") == "yes":
        taxes = await rest.call("GET", "settings/tax", list[_Option], _fields="id,value")
        if _Option("woocommerce_prices_include_tax", "yes") in taxes:
            rates = _base_rates([decoded(each, _TaxRate) for each in await rest.all_of("taxes", {})], options)
    site = await rest.site(_Site, fields_of(_Site)) or _Site()
    settings = {
        "currency": _currency(options.get("currency", "")),
        "tax_rate": rates.get(STANDARD_CLASS, 0.0),
    }
    if timezone := _timezone_of(site):
        settings["timezone"] = timezone
    decimals = options.get("price_num_decimals", "")
    basis = Basis(rates, await _read_categories(rest))
    return ShopSettings(
        plain_text(site.name), settings, int(decimals) if decimals.isdecimal() else 2, basis
    ), basis


async def _read_categories(rest: RestClient) -> dict[int, str]:
    """Read the path of every category."""
    records = await rest.all_of("products/categories", {"_fields": fields_of(_Category)})
    categories = {each.id: each for each in (decoded(record, _Category) for record in records)}

    def path_of(category: _Category) -> str:
        lineage = [category]
        while (parent := categories.get(lineage[0].parent)) and parent not in lineage:
            lineage.insert(0, parent)
        return plain_text(" > ".join(each.name for each in lineage))

    return {each.id: path_of(each) for each in categories.values()}


def _currency(code: str) -> str | None:
    """Return the code if it is in ISO 4217. A shop may also count in bitcoin, or in points of its own."""
    return code if code in CURRENCIES else None


def _timezone_of(site: _Site) -> str | None:
    """Name the site's zone. For a bare offset from UTC, that is a zone which has it all year."""
    if site.timezone_string:
        return site.timezone_string if is_timezone(site.timezone_string) else None
    if site.gmt_offset is None:
        return None
    if site.gmt_offset == int(site.gmt_offset):
        name = f"Etc/GMT{-int(site.gmt_offset):+d}" if site.gmt_offset else "UTC"
        return name if is_timezone(name) else None
    return _ZONES_WITH_ODD_OFFSETS.get(site.gmt_offset)


def _base_rates(rates: Iterable[_TaxRate], options: Mapping[str, str]) -> dict[str, float]:
    """Return each class's rate at the shop's own address, which is the one that its prices include.

    Of the rates that apply there, the most specific of each priority counts. Compound rates are charged on
    top of the others.
    """
    chosen: dict[tuple[str, int], _TaxRate] = {}
    for rate in sorted((each for each in rates if _applies(each, options)), key=_precedence):
        chosen.setdefault((rate.tax_class or STANDARD_CLASS, rate.priority), rate)
    factors: dict[str, float] = {}
    for (name, _), rate in sorted(chosen.items(), key=lambda pair: pair[1].compound):
        factor = factors.get(name, 1.0)
        factors[name] = factor + (factor if rate.compound else 1.0) * rate.rate / 100
    return {name: round(factor - 1, 8) for name, factor in factors.items()}


def _precedence(rate: _TaxRate) -> tuple[object, ...]:
    return not rate.country, not rate.state, -len(rate.postcodes), -len(rate.cities), rate.id


def _applies(rate: _TaxRate, options: Mapping[str, str]) -> bool:
    country, _, state = options.get("default_country", "").upper().partition(":")
    postcode = options.get("store_postcode", "").upper().replace(" ", "")
    return (
        rate.country.upper() in ("", country)
        and rate.state.upper() in ("", state)
        and (not rate.cities or options.get("store_city", "").upper() in map(str.upper, rate.cities))
        and (
            not rate.postcodes
            or any(_covers(each.upper().replace(" ", ""), postcode) for each in rate.postcodes)
        )
    )


def _covers(pattern: str, postcode: str) -> bool:
    """Tell whether a postcode matches one such as 10115, 101* or 10000...14999."""
    low, is_range, high = pattern.partition("...")
    if is_range:
        return (len(low), low) <= (len(postcode), postcode) <= (len(high), high)
    return fnmatch.fnmatchcase(postcode, pattern)
