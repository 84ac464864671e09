"""The binary layouts of a sale, which is kept for refunds, and of an item's totals.

`accounting.lua` writes both.
"""

import struct
from typing import NamedTuple

# A sale's head is followed by its lines, and then by its refunds.
_SALE = {
    "sold_at": "d",
    "round": "d",
    "refunds_at": "I",
    "token": "8s",
    "mode": "B",
    "arm": "B",
    "bucket": "B",
    "experiment": "I",
    "is_compared": "B",  # it counts on its side of the holdout
}
_LINE = "BHdd"  # position in the offer, quantity, price and cost; then the id, and a zero
_REFUND = "dBH8s"  # round, position in the offer, quantity, and a hash of the refund_id
_HEAD = struct.Struct("<" + "".join(_SALE.values()))
_REFUNDS = struct.Struct("<" + _REFUND)


class ItemTotals(NamedTuple):
    """These are one item's totals. Money is in millionths."""

    shown: float = 0
    sold: float = 0
    revenue: float = 0
    cost: float = 0
    returned: float = 0
    refunded: float = 0


def lua_declarations() -> str:
    """Declare the layouts for the scripts."""

    def for_lua(layout: str) -> str:
        return repr("<" + layout.replace("8s", "c8").replace("I", "I4"))

    layouts = {
        "SALE": "".join(_SALE.values()),
        "LINE": _LINE + "s",
        "REFUND": _REFUND,
        "ITEM_TOTALS": "d" * len(ItemTotals._fields),
    }
    places = {name.upper(): place for place, name in enumerate(ItemTotals._fields, 1)}
    declared = {**{name: for_lua(layout) for name, layout in layouts.items()}, **places}
    return "\n".join(f"local {name} = {value}" for name, value in declared.items())


def sale_as_of(sale: bytes, last_round: int) -> bytes:
    """Return a sale as it stood after a write round, or b"" if it had not been made."""
    _, made_in, end, *_ = _HEAD.unpack_from(sale)
    while end < len(sale) and _REFUNDS.unpack_from(sale, end)[0] <= last_round:
        end += _REFUNDS.size
    return sale[:end] if made_in <= last_round else b""
