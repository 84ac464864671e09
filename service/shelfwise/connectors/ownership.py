"""Telling the owner's prices from those that Shelfwise wrote, and choosing what to write.

Every write is recorded twice as overrides: in Redis before it is sent, and in the shop beside the price. A
field that still holds a written value stands for the original. Any other value is the owner's.
"""

from datetime import UTC, datetime
from typing import Any, NamedTuple

from shelfwise.catalog.fields import MAX_MONEY, MONEY_DECIMALS
from shelfwise.connectors.platform import Prices, ShopItem
from shelfwise.store.codecs.connection import Override, Overrides

_LEAST_PRICE = 10.0**-MONEY_DECIMALS


class Ownership(NamedTuple):
    """These are an item's prices as its owner set them."""

    prices: Prices
    is_overruled: bool  # the owner has replaced a price that Shelfwise wrote


def amount_of(text: str) -> float | None:
    """Return the amount in a price field, or None if it has none."""
    try:
        amount = float(text)
    except ValueError:
        return None
    return amount if 0 <= amount <= MAX_MONEY else None


def ownership_of(item: ShopItem, recorded: Overrides, now_ms: float) -> Ownership:
    """Work out the owner's prices, given the overrides that Redis has for the item."""
    actual = item.state.prices
    in_shop = item.state.overrides
    # The shop's record comes first, since Redis may have been restored from an older backup.
    holding = [each for each in (*in_shop, *recorded) if _is_same(getattr(actual, each.field), each.written)]
    originals = {each.field: each.original for each in reversed(holding)}
    own = Prices(originals.get("regular", actual.regular), originals.get("sale", actual.sale))
    is_overruled = any(each.field not in originals for each in in_shop)

    if own.sale and not actual.sale and not _has_ended(item, now_ms):
        # The shop deleted an ended sale for a written price. Its dates are gone, so it would start again.
        own = own._replace(sale="")
    if own != actual and own.sale and not _is_below(own.sale, own.regular):
        # The owner has changed one field so that the other's original no longer fits it.
        is_sale_original = "sale" in originals
        own = own._replace(sale="") if is_sale_original else actual
    return Ownership(own, is_overruled)


def list_price_fields(item: ShopItem, own: Prices, now_ms: float) -> dict[str, Any] | None:
    """Return the price fields of the shelf's item, or None if the item is free or has no price."""
    regular = amount_of(own.regular)
    sale = amount_of(own.sale) if _is_below(own.sale, own.regular) and not _has_ended(item, now_ms) else None
    is_on_sale = _is_on_sale(item, own, now_ms)
    price = sale if is_on_sale else regular
    if price is None or price < _LEAST_PRICE:
        return None
    is_planned = not is_on_sale and sale is not None and sale >= _LEAST_PRICE
    starts = item.sale_starts_ms if is_planned else None
    ends = item.sale_ends_ms if is_planned or is_on_sale else None
    return {
        "price": price,
        "regular_price": regular if is_on_sale else None,
        "planned_sale_price": sale if is_planned else None,
        "sale_starts": _moment(starts),
        "sale_ends": _moment(ends),
    }


def prices_to_charge(item: ShopItem, own: Prices, price: str, now_ms: float) -> Prices:
    """Put a price into the field that the shop charges. If that would delete a sale, return the owner's."""
    if _is_on_sale(item, own, now_ms):
        return own._replace(sale=price) if _is_below(price, own.regular) else own
    if not own.sale or _is_below(own.sale, price):
        return own._replace(regular=price)
    # The shop keeps no sale price at or above the regular one. An ended sale is put back afterwards.
    return Prices(price, "") if _has_ended(item, now_ms) else own


def overrides_between(own: Prices, written: Prices) -> Overrides:
    """Describe how the written prices differ from the owner's."""
    both = Override("regular", own.regular, written.regular), Override("sale", own.sale, written.sale)
    return tuple(each for each in both if not _is_same(each.original, each.written))


def _is_same(one: str, other: str) -> bool:
    """Compare as amounts, since a shop's form may save 21.50 again as 21.5."""
    return one == other or (amount_of(one) is not None and amount_of(one) == amount_of(other))


def _is_below(one: str, other: str) -> bool:
    lower = amount_of(one)
    higher = amount_of(other)
    return lower is not None and higher is not None and lower < higher


def _has_ended(item: ShopItem, now_ms: float) -> bool:
    return item.sale_ends_ms is not None and item.sale_ends_ms <= max(now_ms, item.sale_starts_ms or 0)


def _is_on_sale(item: ShopItem, own: Prices, now_ms: float) -> bool:
    has_started = (item.sale_starts_ms or 0) <= now_ms
    return _is_below(own.sale, own.regular) and has_started and not _has_ended(item, now_ms)


def _moment(ms: int | None) -> datetime | None:
    return None if ms is None else datetime.fromtimestamp(ms / 1000, UTC)
