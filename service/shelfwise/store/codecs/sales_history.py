"""A shop's sales log and periods, and the drafts of price lists, as they are stored."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import msgpack

from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.holdout.categories import PriceUplift
from shelfwise.pricing.drafts import Draft, ShopReport
from shelfwise.pricing.lists import PriceList
from shelfwise.pricing.reasons import Reasons, ShopStatus
from shelfwise.pricing.shop.charges import ChargedPrices
from shelfwise.pricing.shop.periods import Events, OrderLines, Period, SalesChanges, SalesHistory
from shelfwise.store.codecs.values import from_fields, pack, unpack


class _LoggedLine(NamedTuple):
    """This is a line as sales_log.lua writes it. Money is in millionths."""

    time: float
    item: str
    sign: int
    is_credited: bool
    units: int
    paid: float
    returned: int
    refunded: float
    cost: float  # −1 if there is none


class Charge(NamedTuple):
    """From this time on, a connected shop charged this price. None means that it is no longer known."""

    item: str  # its stored id
    time: int
    price: float | None


class _Entry(NamedTuple):
    lines: list[_LoggedLine]
    withdrawals: list[tuple[str, float]]
    charges: tuple[Charge, ...] = ()


_decode_entry = msgpack.Decoder(_Entry).decode


def pack_charges(charges: Collection[Charge]) -> bytes:
    """Encode an entry of the sales log, or nothing if there are no charges."""
    return msgpack.encode(_Entry([], [], tuple(charges))) if charges else b""


def unpack_log(entries: Iterable[bytes], price_changes: Events) -> SalesChanges:
    """Decode entries of the sales log, and join them to the changes of the posted prices."""
    decoded = [*map(_decode_entry, entries)]
    lines = [line for each in decoded for line in each.lines]
    withdrawals = [withdrawal for each in decoded for withdrawal in each.withdrawals]
    charges = [charge for each in decoded for charge in each.charges]
    numbers = np.array([(line.time, *line[2:]) for line in lines], float).reshape(-1, 8).T
    times, signs, is_credited, units, paid, returned, refunded, costs = numbers
    order_lines = OrderLines(
        times.astype(np.int64),
        item_keys(line.item for line in lines),
        signs.astype(np.int64),
        is_credited > 0,
        units.astype(np.int64),
        paid / 1e6,
        returned.astype(np.int64),
        refunded / 1e6,
        np.where(costs < 0, np.nan, costs / 1e6),
    )
    moments = np.array([time for _, time in withdrawals], np.int64)
    charged = ChargedPrices(
        item_keys(each.item for each in charges),
        np.array([each.time for each in charges], np.int64),
        np.array([each.price for each in charges], float),
    )
    withdrawn = Events(item_keys(item for item, _ in withdrawals), moments)
    return SalesChanges(order_lines, withdrawn, price_changes, charged)


def pack_index(history: SalesHistory) -> bytes:
    """Encode a history with the start of each period in its place, since periods are parts of their own."""
    starts = [each.start_ms for each in history.periods]
    return pack([replace(history, periods=()), starts])


def unpack_index(data: bytes) -> tuple[SalesHistory, list[int]]:
    """Decode a history that has no periods yet, and their starts."""
    fields, starts = unpack(data)
    return from_fields(SalesHistory, fields, periods=tuple), starts


def unpack_period(data: bytes) -> Period:
    return from_fields(Period, unpack(data))


def unpack_draft(data: bytes) -> Draft:
    return from_fields(
        Draft,
        unpack(data),
        price_list=partial(from_fields, PriceList),
        reasons=partial(from_fields, Reasons, shop=partial(from_fields, ShopStatus)),
    )


def unpack_shop_report(data: bytes) -> ShopReport:
    status = partial(from_fields, ShopStatus)
    return from_fields(ShopReport, unpack(data), status=status, uplift=PriceUplift._make)
