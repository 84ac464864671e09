"""The prices that a shelf's customers saw, which were at times its own and at times a leader's.

Each shelf records the changes of its own prices, and when their source changed. The two are joined here.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.settings import Settings
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.pricing.history import PriceChanges, PriceHistory, history_of


class PriceSource(NamedTuple):
    """This says where a shelf's prices come from."""

    has_lists: bool
    leader: str | None
    is_certain: bool = True  # False if the shelf may not yet have been following that leader

    @staticmethod
    def of(settings: Settings) -> "PriceSource":
        return PriceSource(settings.has_price_lists, settings.leader)


class PriceRecord(NamedTuple):
    """This is all that one shelf has recorded of its prices."""

    keys: Indices
    prices: Floats  # its own lowest prices now
    changes: PriceChanges
    sources: Sequence[tuple[int, PriceSource]]  # each with the time at which it began

    def spans(self) -> Iterator[tuple[float, float, PriceSource]]:
        """Yield each source with its start and end. The first one also stands for all earlier time."""
        switches = [began for began, _ in self.sources[1:]]
        sources = (source for _, source in self.sources)
        return zip([-math.inf, *switches], [*switches, math.inf], sources, strict=True)


Records = Mapping[str, PriceRecord]  # a shelf, and each shelf that it has followed and that still exists


def served_history(name: str, records: Records, keys: Indices, now_ms: int) -> PriceHistory:
    """Summarise the prices that the shelf served for the items with these keys."""
    own = records[name]
    prices = _served(name, records, keys, np.full_like(keys, now_ms))
    changes = own.changes
    if any(source.leader for _, source in own.sources):
        moments = _moments(records, keys)
        old, new = (_served(name, records, moments.keys, moments.times - step) for step in (1, 0))
        changes = moments._replace(old=old, new=new)
    # Prices that were set for each decision are not recorded. Only their floor is.
    unlisted = (end for _, end, source in own.spans() if not source.has_lists and not source.leader)
    return history_of(changes, keys, prices, now_ms, max(unlisted, default=0), _certain_from(name, records))


def served_prices(name: str, records: Records, keys: Indices, moment: float) -> Floats:
    """Return the prices that the shelf served at one moment, with NaN for an item that it did not have."""
    relevant = {
        shelf: record._replace(changes=record.changes.taken(np.isin(record.changes.keys, keys)))
        for shelf, record in records.items()
    }
    return _served(name, relevant, keys, np.full_like(keys, moment))


def _moments(records: Records, keys: Indices) -> PriceChanges:
    """Return each item with each time at which its served price may have changed."""
    found = [record.changes.taken(np.isin(record.changes.keys, keys)) for record in records.values()]
    unknown = np.full(len(keys), math.nan)
    for began, _ in (switch for record in records.values() for switch in record.sources[1:]):
        found.append(PriceChanges(np.full_like(keys, began), keys, unknown, unknown))
    return PriceChanges.joined(found).by_item()


def _served(
    name: str, records: Records, keys: Indices, times: Indices, followers: Sequence[str] = ()
) -> Floats:
    """Return the price of each key at the time beside it. NaN means that the shelf had none to give."""
    record = records[name]
    prices = record.changes.prices_at(keys, times, record.keys, record.prices)
    for start, end, source in record.spans():
        within = np.flatnonzero((start <= times) & (times < end))
        if followers and not source.has_lists:
            prices[within] = math.nan
        leader = source.leader
        if leader and len(within) and leader in records and leader not in (*followers, name):
            theirs = _served(leader, records, keys[within], times[within], (*followers, name))
            prices[within] = np.where(np.isnan(theirs), prices[within], theirs)
    return prices


def _certain_from(name: str, records: Records, followers: Sequence[str] = ()) -> float:
    """Return the time before which the shelf may have served a leader's prices that are on no record."""
    record = records[name]
    found = 0.0
    for start, end, source in record.spans():
        if source.leader is None or source.leader in (*followers, name):
            continue
        until = math.inf
        if source.is_certain and source.leader in records:
            until = _certain_from(source.leader, records, (*followers, name))
            # A leader that is younger than the link to it has replaced one that was deleted.
            if (created := records[source.leader].sources[0][0]) > max(start, record.sources[0][0]):
                until = max(until, created)
        if until > start:
            found = max(found, min(until, end))
    return found
