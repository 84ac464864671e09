"""The history of listed prices, and the lowest past prices that discount labels need.

A change holds the price before it too, so old changes can simply be dropped. Where customers have different
prices, the lowest of them stands for all. NaN means that the item was not on the shelf.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, sorted_union, take_or
from shelfwise.pricing.lists import PostedLists, PriceList, PricingInputs, prices_under

LABEL_DAYS = 30
KEPT_DAYS = 62  # so that a price which has held for a month still has its month before
_TIME_BITS = 44  # enough for milliseconds since 1970


class PriceChanges(NamedTuple):
    """These are changes in the order in which they were stored.

    Of two at one moment, the later one counts.
    """

    times: Indices
    keys: Indices
    old: Floats
    new: Floats

    @staticmethod
    def joined(parts: Sequence["PriceChanges"]) -> "PriceChanges":
        none = PriceChanges(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))
        return PriceChanges(*map(np.concatenate, zip(none, *parts, strict=True)))

    def taken(self, wanted: Flags | Indices) -> "PriceChanges":
        return PriceChanges(self.times[wanted], self.keys[wanted], self.old[wanted], self.new[wanted])

    def by_item(self) -> "PriceChanges":
        """Sort the changes by item and time, and merge those at the same moment."""
        ordered = self.taken(np.lexsort((self.times, self.keys)))
        begins = _run_starts(ordered.keys) | _run_starts(ordered.times)
        return ordered.taken(begins)._replace(new=ordered.new[np.roll(begins, -1)])

    def stored_at(self, now_ms: int) -> "PriceChanges":
        """Date the changes of a set that was stored at this time. See `Repricing.changes`."""
        return self._replace(times=np.where(self.times < 0, now_ms - 1, np.maximum(self.times, now_ms)))

    def prices_at(self, keys: Indices, times: Indices, present_keys: Indices, present: Floats) -> Floats:
        """Return the price of each key at the time beside it, given these changes and the present prices."""
        changes = self.by_item()
        distinct = np.unique(np.concatenate([changes.keys, keys]))
        ranked, wanted = (np.searchsorted(distinct, each) << _TIME_BITS for each in (changes.keys, keys))
        after = np.searchsorted(ranked + changes.times, wanted + times, side="right")
        padded = np.append(ranked, -1)  # for the index before the first change, and the one after the last
        prices = take_or(present, find(keys, present_keys), math.nan)
        prices = np.where(padded[after] == wanted, take_or(changes.old, after, math.nan), prices)
        has_both = (padded[after - 1] == wanted) & (padded[after] == wanted)
        return np.where(has_both, take_or(changes.new, after - 1, math.nan), prices)

    def thinned(self, now_ms: int) -> "PriceChanges":
        """Keep only the changes that a label can depend on.

        They are each item's first and last past change, the one to its lowest price, and any future change.
        """
        past = self.taken(self.times <= now_ms).by_item()
        is_first = _run_starts(past.keys)
        kept = is_first | np.roll(is_first, -1)
        kept[np.lexsort((past.new, past.keys))[is_first]] = True
        return PriceChanges.joined([past.taken(kept), self.taken(self.times > now_ms)])


class Repricing(NamedTuple):
    """These are the pricing inputs of the items that an edit touched, before and after it."""

    before: PricingInputs | None
    after: PricingInputs
    resets_prices: bool = False  # the posted lists give these items their list prices from now on

    @staticmethod
    def between(before: PricingInputs | None, after: PricingInputs, is_used: bool) -> "Repricing | None":
        """Describe an edit. Return None if the shelf has no listed prices to keep a history of."""
        if before and not _has_history(before) and not is_used:
            before = None  # nobody has seen those prices
        return Repricing(before, after) if any(map(_has_history, filter(None, (before, after)))) else None

    @property
    def ends_lists(self) -> bool:
        """Tell whether the edit discards the posted lists."""
        if self.before is None or self.after.settings.only_proposes:
            return True
        return self.before.settings.pricing != self.after.settings.pricing

    def list_after(self, price_list: PriceList | None) -> PriceList | None:
        """Return a posted list as the edit leaves it."""
        if price_list is None or self.ends_lists:
            return None
        return price_list.at_list_prices(self.after.keys) if self.resets_prices else price_list

    def changes(self, posted: PostedLists, now_ms: int) -> PriceChanges:
        """Return the edit's changes.

        Time 0 means when the edit is saved, and −1 means just before that. The others correct a list that is
        yet to start.
        """
        keys = sorted_union(*(side.keys for side in (self.before, self.after) if side))
        current = posted.at(now_ms)

        def prices(price_list: PriceList | None) -> tuple[Floats, Floats]:
            after = _lowest(self.list_after(price_list), self.after, keys)
            return _lowest(price_list, self.before, keys), after

        old, new = prices(current)
        is_changed = _differ(old, new)
        # Before an item joined the shelf, the shop sold it at its list price.
        listed = take_or(self.after.list_prices, find(keys, self.after.keys), math.nan)
        starts_elsewhere = is_changed & np.isnan(old) & ((listed != new) | bool(self.after.settings.leader))
        found = [
            PriceChanges(np.full_like(keys, -1), keys, old, listed).taken(starts_elsewhere),
            PriceChanges(np.zeros_like(keys), keys, np.where(starts_elsewhere, listed, old), new).taken(
                is_changed
            ),
        ]
        if coming := posted.pending(now_ms):
            noted, due = prices(coming)
            later = PriceChanges(np.full_like(keys, coming.starts_ms), keys, new, due)
            found.append(later.taken(is_changed | _differ(noted, due)))
        return PriceChanges.joined(found)


def changes_by(
    new: PriceList, old: PriceList | None, inputs: PricingInputs, replaced: PriceList | None = None
) -> PriceChanges:
    """Return the changes that a new list makes when it starts.

    They also correct those of a list that was to start at the same time, and is `replaced`.
    """
    before, after = (_lowest(each, inputs, inputs.keys) for each in (old, new))
    noted = _lowest(replaced, inputs, inputs.keys) if replaced else before
    return PriceChanges(np.full_like(inputs.keys, new.starts_ms), inputs.keys, before, after).taken(
        noted != after
    )


class PriceHistory(NamedTuple):
    """This is the past of some items' prices. NaN means unknown."""

    since: Floats  # when the present price began
    lowest: Floats  # in the last LABEL_DAYS, the present price included
    prior: Floats  # the lowest in the LABEL_DAYS before `since`
    prices: Floats  # now
    lowest_days: Indices  # how many whole days behind `lowest` and `prior` are on record
    prior_days: Indices
    changes: PriceChanges  # by item


def history_of(
    changes: PriceChanges,
    keys: Indices,
    prices: Floats,
    now_ms: int,
    exact_from: float = 0,
    certain_from: float = 0,
) -> PriceHistory:
    """Summarise the changes of the items with these keys, whose present prices are `prices`.

    Before `exact_from`, the changes are only a lower bound. Before `certain_from`, they are not even that.
    """
    is_kept = (changes.times <= now_ms) & (changes.times > now_ms - KEPT_DAYS * DAY_MS)
    changes = changes.taken(is_kept & (find(changes.keys, keys) != ABSENT)).by_item()
    ended = np.where(_run_starts(changes.keys), changes.old, np.roll(changes.new, 1))
    changes = changes._replace(old=ended).taken(_differ(ended, changes.new))
    rows = find(changes.keys, keys)
    window = LABEL_DAYS * DAY_MS
    since = np.full(len(keys), math.nan)
    lowest = prices.copy()
    prior = np.full(len(keys), math.nan)
    np.fmax.at(since, rows, changes.times)
    for least, end in ((lowest, now_ms), (prior, since[rows])):
        is_within = changes.times > end - window
        np.fmin.at(least, rows[is_within], changes.old[is_within])
    prior[since - window < max(now_ms - KEPT_DAYS * DAY_MS, certain_from)] = math.nan

    recorded_from = np.full(len(keys), float(min(max(exact_from, certain_from), now_ms)))
    has_joined = np.isnan(changes.old)
    np.maximum.at(recorded_from, rows[has_joined], changes.times[has_joined])
    lowest_days, prior_days = (
        np.clip((end - recorded_from) // DAY_MS, 0, LABEL_DAYS).astype(np.int64)
        for end in (now_ms, np.where(np.isnan(prior), 0, since))
    )
    return PriceHistory(since, lowest, prior, prices, lowest_days, prior_days, changes)


def lowest_under(price_list: PriceList | None, inputs: PricingInputs) -> Floats:
    """Return the lowest price that any customer is asked for each item."""
    settings = inputs.settings
    if not settings.has_price_lists:
        return inputs.low
    prices: Floats = prices_under(price_list, inputs).min(axis=0)
    return np.minimum(prices, inputs.list_prices) if settings.holdout and inputs.cohorts > 1 else prices


def _has_history(inputs: PricingInputs) -> bool:
    return inputs.settings.has_price_lists or inputs.settings.leader is not None


def _lowest(price_list: PriceList | None, inputs: PricingInputs | None, keys: Indices) -> Floats:
    if inputs is None:
        return np.full(len(keys), math.nan)
    return take_or(lowest_under(price_list, inputs), find(keys, inputs.keys), math.nan)


def _differ(one: Floats, other: Floats) -> Flags:
    flags: Flags = (one != other) & ~(np.isnan(one) & np.isnan(other))
    return flags


def _run_starts(values: Indices) -> Flags:
    """Flag the first element of each run of equal values."""
    return np.not_equal(np.diff(values, prepend=values[:1] - 1), 0)
