"""A shop's sales log and periods, and the drafts of price lists, as they are stored."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import Struct, msgpack, structs

from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.choice.arrays import Floats
from shelfwise.pricing.drafts import Draft
from shelfwise.pricing.reasons import PriceGain, Reasons, ShopStatus
from shelfwise.pricing.shop.charges import ChargedPrices
from shelfwise.pricing.shop.evidence import Evidence, Measurements, OldEvidence
from shelfwise.pricing.shop.periods import ItemTimes, OrderLines, Period, SalesChanges, SalesHistory
from shelfwise.store.codecs import format3
from shelfwise.store.codecs.values import Fields, from_fields, pack, price_list_from, unpack


class _LoggedLine(Struct, array_like=True):
    """A line as sales_log.lua writes it. Money is in millionths. Format 3 had further fields."""

    time: float
    item: str
    sign: int
    is_credited: bool
    units: int
    paid: float
    returned: int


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


def unpack_log(entries: Iterable[bytes], price_changes: ItemTimes) -> SalesChanges:
    """Decode entries of the sales log, and join them to the changes of the posted prices."""
    decoded = [*map(_decode_entry, entries)]
    lines = [line for each in decoded for line in each.lines]
    withdrawals = [withdrawal for each in decoded for withdrawal in each.withdrawals]
    charges = [charge for each in decoded for charge in each.charges]
    numbers = (
        np.array([(time, *rest) for time, _, *rest in map(structs.astuple, lines)], float).reshape(-1, 6).T
    )
    times, signs, is_credited, units, paid, returned = numbers
    order_lines = OrderLines(
        times.astype(np.int64),
        item_keys(line.item for line in lines),
        signs.astype(np.int64),
        is_credited > 0,
        units.astype(np.int64),
        paid / 1e6,
        returned.astype(np.int64),
    )
    moments = np.array([time for _, time in withdrawals], np.int64)
    charged = ChargedPrices(
        item_keys(each.item for each in charges),
        np.array([each.time for each in charges], np.int64),
        np.array([each.price for each in charges], float),
    )
    withdrawn = ItemTimes(item_keys(item for item, _ in withdrawals), moments)
    return SalesChanges(order_lines, withdrawn, price_changes, charged)


def pack_index(history: SalesHistory) -> bytes:
    """Encode a history with the start of each period in its place, since periods are parts of their own."""
    starts = [each.start_ms for each in history.periods]
    return pack([replace(history, periods=()), starts])


def unpack_index(data: bytes) -> tuple[SalesHistory, list[int]]:
    """Decode a history that has no periods yet, and their starts."""
    fields, starts = unpack(data)
    old_evidence = partial(from_fields, OldEvidence, evidence=_evidence_from)
    return from_fields(SalesHistory, fields, periods=tuple, old_evidence=old_evidence), starts


def _evidence_from(stored: Iterable[Iterable[Floats]]) -> Evidence:
    return Evidence._make(map(Measurements._make, stored))


def unpack_period(data: bytes) -> Period:
    return from_fields(Period, format3.period(unpack(data)))


def unpack_draft(data: bytes) -> Draft:
    reasons = partial(from_fields, Reasons, shop=_status_from)
    return from_fields(Draft, unpack(data), price_list=price_list_from, reasons=reasons)


def unpack_shop_status(data: bytes) -> ShopStatus:
    return _status_from(unpack(data))


def _status_from(fields: Fields) -> ShopStatus:
    return from_fields(
        ShopStatus, format3.shop_status(fields), gain=PriceGain._make, holdout_gain=PriceGain._make
    )
