"""Every change of a listed price, and the lowest prices that discount labels need.

A change holds the price before it too, so old ones can simply be dropped. Where customers have different
prices, the lowest of them stands for all. NaN means that the item was not on the shelf.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, distinct, find, picked
from shelfwise.pricing.lists import Board, PriceList, Terms, prices_under

DAY_MS = 86_400_000
LABEL_DAYS = 30
KEPT_DAYS = 62  # so that a price which has held for a month still has its month before


class Changes(NamedTuple):
    """In the order in which they were noted. Of two at one moment, the later says what the price became."""

    times: Indices
    keys: Indices
    old: Floats
    new: Floats

    @staticmethod
    def joined(parts: Sequence["Changes"]) -> "Changes":
        none = Changes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
        return Changes(*map(np.concatenate, zip(none, *parts, strict=True)))

    def taken(self, wanted: Flags | Indices) -> "Changes":
        return Changes(self.times[wanted], self.keys[wanted], self.old[wanted], self.new[wanted])

    def by_item(self) -> "Changes":
        """Sorted by key and time, with one change for each moment."""
        ordered = self.taken(np.lexsort((self.times, self.keys)))
        begins = _begins(ordered.keys) | _begins(ordered.times)
        return ordered.taken(begins)._replace(new=ordered.new[np.roll(begins, -1)])

    def thinned(self, now_ms: int) -> "Changes":
        """Of each item's past changes, only the first, the last, and the one to its lowest price."""
        past = self.taken(self.times <= now_ms).by_item()
        is_first = _begins(past.keys)
        kept = is_first | np.roll(is_first, -1)
        kept[np.lexsort((past.new, past.keys))[is_first]] = True
        return Changes.joined([past.taken(kept), self.taken(self.times > now_ms)])


class Repricing(NamedTuple):
    """The items that an edit touched, before and after it."""

    before: Terms | None
    after: Terms

    @staticmethod
    def between(before: Terms | None, after: Terms, is_used: bool) -> "Repricing | None":
        """None if there are no lists to keep a history of."""
        if before and not before.settings.has_price_lists and not is_used:
            before = None  # nobody has seen those prices
        has_lists = any(side.settings.has_price_lists for side in (before, after) if side)
        return Repricing(before, after) if has_lists else None

    @property
    def ends_lists(self) -> bool:
        return self.before is None or self.before.settings.pricing != self.after.settings.pricing

    def changes(self, board: Board, now_ms: int) -> Changes:
        """Those of time 0 happen when the edit is saved. The others correct a list that is still to start."""
        keys = distinct(*(side.keys for side in self if side))
        current, coming = board.at(now_ms), board.later

        def prices(price_list: PriceList | None) -> tuple[Floats, Floats]:
            after = _lowest(None if self.ends_lists else price_list, self.after, keys)
            return _lowest(price_list, self.before, keys), after

        old, new = prices(current)
        is_changed = _differ(old, new)
        found = [Changes(np.zeros_like(keys), keys, old, new).taken(is_changed)]
        if coming and coming is not current:
            noted, due = prices(coming)
            later = Changes(np.full_like(keys, coming.starts_ms), keys, new, due)
            found.append(later.taken(is_changed | _differ(noted, due)))
        return Changes.joined(found)


def changes_by(new: PriceList, old: PriceList | None, terms: Terms) -> Changes:
    before, after = (_lowest(each, terms, terms.keys) for each in (old, new))
    return Changes(np.full_like(terms.keys, new.starts_ms), terms.keys, before, after).taken(before != after)


class Record(NamedTuple):
    """Of some items. NaN where it is not known."""

    since: Floats  # when the present price began
    lowest: Floats  # in the last LABEL_DAYS, the present price included
    prior: Floats  # the lowest in the LABEL_DAYS before `since`
    changes: Changes  # by item


def record_of(changes: Changes, keys: Indices, prices: Floats, now_ms: int) -> Record:
    is_kept = (changes.times <= now_ms) & (changes.times > now_ms - KEPT_DAYS * DAY_MS)
    changes = changes.taken(is_kept & (find(changes.keys, keys) != ABSENT)).by_item()
    ended = np.where(_begins(changes.keys), changes.old, np.roll(changes.new, 1))
    changes = changes._replace(old=ended).taken(_differ(ended, changes.new))
    rows, window = find(changes.keys, keys), LABEL_DAYS * DAY_MS
    since, lowest, prior = np.full(len(keys), math.nan), prices.copy(), np.full(len(keys), math.nan)
    np.fmax.at(since, rows, changes.times)
    for least, end in ((lowest, now_ms), (prior, since[rows])):
        is_within = changes.times > end - window
        np.fmin.at(least, rows[is_within], changes.old[is_within])
    prior[since - window < now_ms - KEPT_DAYS * DAY_MS] = math.nan
    return Record(since, lowest, prior, changes)


def lowest_under(price_list: PriceList | None, terms: Terms) -> Floats:
    """The least that any customer is asked for each item."""
    settings = terms.settings
    if not settings.has_price_lists:
        return terms.low
    prices: Floats = prices_under(price_list, terms).min(axis=0)
    return np.minimum(prices, terms.list_prices) if settings.holdout and terms.panels > 1 else prices


def _lowest(price_list: PriceList | None, terms: Terms | None, keys: Indices) -> Floats:
    if terms is None:
        return np.full(len(keys), math.nan)
    return picked(lowest_under(price_list, terms), find(keys, terms.keys), math.nan)


def _differ(one: Floats, other: Floats) -> Flags:
    flags: Flags = (one != other) & ~(np.isnan(one) & np.isnan(other))
    return flags


def _begins(values: Indices) -> Flags:
    """Where a run of equal values does."""
    return np.not_equal(np.diff(values, prepend=values[:1] - 1), 0)
