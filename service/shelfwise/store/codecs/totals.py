"""The binary layouts of an item's totals and of the shop's totals, which the scripts write."""

import struct
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from shelfwise.store.codecs.metadata import plain_decimal


class ItemTotals(NamedTuple):
    """These are one item's totals in one shelf's offers. Money is in millionths."""

    shown: float = 0
    sold: float = 0
    revenue: float = 0
    cost: float = 0
    returned: float = 0
    refunded: float = 0


class ShopTotals(NamedTuple):
    """These are the totals of some orders. A cancelled order counts only in `cancelled`."""

    orders: int = 0
    cancelled: int = 0
    listing_orders: int = 0  # those with a line that is credited to a decision
    unnamed_orders: int = 0  # those known only from feedback that gave no order_id
    units: int = 0
    returned: int = 0
    revenue: Decimal = Decimal(0)
    refunded: Decimal = Decimal(0)
    # These three are after refunds.
    cost: Decimal = Decimal(0)
    uncosted_revenue: Decimal = Decimal(0)
    listing_revenue: Decimal = Decimal(0)

    @property
    def net_revenue(self) -> Decimal:
        return plain_decimal(self.revenue - self.refunded)

    @property
    def net_profit(self) -> Decimal:
        return plain_decimal(self.revenue - self.refunded - self.cost)

    @staticmethod
    def sum(parts: Iterable["ShopTotals"]) -> "ShopTotals":
        return ShopTotals._make(map(sum, zip(ShopTotals(), *parts, strict=True)))

    @staticmethod
    def of(stored: bytes | None) -> "ShopTotals":
        """Decode stored totals. Each amount is stored as whole units and millionths."""
        if not stored:
            return ShopTotals()
        numbers: list[Any] = [*map(int, _SHOP_TOTALS.unpack(stored))]
        amounts = zip(numbers[_COUNTS::2], numbers[_COUNTS + 1 :: 2], strict=True)
        money = (plain_decimal(units + Decimal(micros).scaleb(-6)) for units, micros in amounts)
        return ShopTotals._make([*numbers[:_COUNTS], *money])


_COUNTS = ShopTotals._fields.index("revenue")
_SHOP_TOTALS = struct.Struct("<" + "d" * (2 * len(ShopTotals._fields) - _COUNTS))


def lua_declarations() -> str:
    """Declare the layouts for the scripts."""
    declared = {
        "ITEM_TOTALS": repr("<" + "d" * len(ItemTotals._fields)),
        **{name.upper(): place for place, name in enumerate(ItemTotals._fields, 1)},
        "SHOP_TOTALS": repr(_SHOP_TOTALS.format),
        "SHOP_COUNTS": "{" + ", ".join(map(repr, ShopTotals._fields[:_COUNTS])) + "}",
        "SHOP_AMOUNTS": "{" + ", ".join(map(repr, ShopTotals._fields[_COUNTS:])) + "}",
    }
    return "\n".join(f"local {name} = {value}" for name, value in declared.items())
