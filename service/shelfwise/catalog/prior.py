"""What is believed of each parameter before any outcome.

A parameter is normal about `mean`, plus `weight` times its parent if it has one: an item's appeal follows its
recent sales, a slot the trend down the page, and a period the one before. Its standard deviation is `base`
times the spread of its group, which starts at 1 and is learned.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.encoding import Encoder, Term
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, find, picked
from shelfwise.choice.design import CONSTANT

Spreads = Mapping[int, float]

USUAL_SENSITIVITY = 3.0
ITEM_TASTE_DEVIATION, ITEM_PRICE_DEVIATION = 0.5, 0.5
ALL_PERIODS = label.PERIOD | 1 << 59  # the group that each period's own spread is drawn towards

# (mean, standard deviation), on standardised features.
_CONSTANTS = {
    label.INTERCEPT: (-3.0, 2.0),
    label.SENSITIVITY: (USUAL_SENSITIVITY, 1.0),
    label.SALES: (0.6, 0.25),
    label.SLOT_TREND: (0.0, 0.4),
    label.ZERO: (0.0, 0.0),
}
_ALL_TASTES_DEVIATION = 1.1
_ALL_PRICE_FEATURES_DEVIATION = 0.9
_NEWCOMER_DEVIATION = 1.0
_SLOT_DEVIATION = 0.1
_PERIOD_DEVIATION = 0.05
_TWIN_DEVIATION = 10.0
_TIED = 1e-4  # an item's taste that is only what its sales say


@dataclass(frozen=True, eq=False)
class Prior:
    labels: Indices
    mean: Floats
    base: Floats  # zero for a parameter that the shelf's model leaves out
    groups: Indices  # ABSENT where the deviation is fixed
    parents: Indices  # labels
    weights: Floats

    def __getitem__(self, wanted: Flags | Indices) -> "Prior":
        return Prior(*(getattr(self, field.name)[wanted] for field in fields(self)))

    def deviations(self, spreads: Spreads) -> Floats:
        usual = np.where(label.kinds_of(self.labels) == label.PERIOD, spreads.get(ALL_PERIODS, 1.0), 1.0)
        places = find(self.groups, np.fromiter(spreads, np.int64, len(spreads)))
        return self.base * np.where(places == ABSENT, usual, picked(np.array([*spreads.values()]), places, 0))

    @cached_property
    def parent_places(self) -> Indices:
        return find(self.parents, self.labels)

    @cached_property
    def surprises(self) -> Sparse:
        """The matrix that takes θ to each parameter less its parent's part."""
        size, has_parent = len(self.labels), (self.parent_places != ABSENT) & (self.weights != 0)
        kept = np.column_stack([has_parent, np.ones(size, np.bool_)]).ravel()
        columns = np.column_stack([self.parent_places, np.arange(size)]).ravel()[kept]
        entries = np.column_stack([-self.weights, np.ones(size)]).ravel()[kept]
        return sparse.csr_array((entries, columns, np.append(0, np.cumsum(1 + has_parent))), (size, size))

    def quadratic(self, spreads: Spreads) -> tuple[Floats, Sparse]:
        """The shift and the precision."""
        precisions, weighted = self.deviations(spreads) ** -2, self.surprises.copy()
        weighted.data *= np.repeat(precisions, np.diff(weighted.indptr))
        transposed = weighted.T.tocsr()
        return transposed @ self.mean, transposed @ self.surprises

    def filled(self, known_labels: Indices, known_values: Floats) -> Floats:
        """The known values, and for every other parameter what they lead one to expect."""
        places = find(self.labels, known_labels)
        values = np.where(places == ABSENT, self.mean, picked(known_values, places, 0.0))
        follows = (places == ABSENT) & (self.parent_places != ABSENT)
        is_period = label.kinds_of(self.labels) == label.PERIOD
        for period in np.flatnonzero(follows & is_period).tolist():  # in order, since each follows the last
            values[period] += values[self.parent_places[period]]
        follows &= ~is_period
        values[follows] += self.weights[follows] * values[self.parent_places[follows]]
        return values


def prior_for(shelf: Shelf, labels: Indices, first_level: float = 0.0) -> Prior:
    """Periods must be in order. The first is expected to be at `first_level`."""
    size, kinds = len(labels), label.kinds_of(labels)
    prior = Prior(
        labels, np.zeros(size), np.zeros(size), np.full(size, ABSENT), np.full(size, ABSENT), np.zeros(size)
    )
    prior.base[kinds == label.TWIN] = _TWIN_DEVIATION
    _set_features(prior, shelf.encoder)
    _set_items(prior, shelf)
    if shelf.settings.position_effects:
        slots = np.flatnonzero((labels > label.SLOT_TREND) & (labels < label.ZERO))
        prior.base[slots], prior.groups[slots] = _SLOT_DEVIATION, label.SLOT
        prior.parents[slots], prior.weights[slots] = label.SLOT_TREND, np.log1p(labels[slots] - label.SLOT)
    if shelf.settings.period_effects:
        periods = np.flatnonzero(kinds == label.PERIOD)
        prior.base[periods], prior.groups[periods] = _PERIOD_DEVIATION, labels[periods]
        prior.parents[periods[1:]], prior.weights[periods[1:]] = labels[periods[:-1]], 1.0
        prior.mean[periods[:1]] = first_level
    for constant, (mean, deviation) in _CONSTANTS.items():
        prior.mean[labels == constant], prior.base[labels == constant] = mean, deviation
    return prior


def _set_features(prior: Prior, encoder: Encoder) -> None:
    shared = np.flatnonzero(label.are_shared(prior.labels))
    terms = find(label.terms_of(prior.labels[shared]), encoder.term_labels)
    prior.base[shared] = picked(np.array([_deviation(encoder, each) for each in encoder.terms]), terms, 0.0)
    prior.groups[shared] = picked(np.array([_group(each) for each in encoder.terms]), terms, ABSENT)


def _deviation(encoder: Encoder, term: Term) -> float:
    """Many features share one budget of variance, so adding some does not make utilities wilder."""
    # A feature that is not also a taste has only this coefficient to carry its whole effect.
    if term.is_category or term.kind == label.PRICE_FROM_ZERO:
        deviation = 1.0
    elif term.of_price:
        deviation = _ALL_PRICE_FEATURES_DEVIATION / math.sqrt(len(encoder.price_features) or 1)
    else:
        deviation = min(1.0, _ALL_TASTES_DEVIATION / math.sqrt(len(encoder.taste_features) or 1))
    return deviation if CONSTANT in (term.feature, term.context) else deviation / 2


def _group(term: Term) -> int:
    """A feature's categories share a spread. So do all numbers, apart from those crossed with context."""
    if term.is_category or term.feature == CONSTANT:
        return term.label
    return term.kind + 1 + (term.context != CONSTANT)


def _set_items(prior: Prior, shelf: Shelf) -> None:
    kinds, settings = label.kinds_of(prior.labels), shelf.settings
    if settings.has_item_sensitivities:
        prior.base[kinds == label.ITEM_PRICE] = ITEM_PRICE_DEVIATION
        prior.groups[kinds == label.ITEM_PRICE] = label.ITEM_PRICE
    tastes = np.flatnonzero(kinds == label.ITEM_TASTE)
    rows = find(label.payloads_of(prior.labels[tastes]), shelf.keys)
    sales, is_newcomer = picked(shelf.sales, rows, np.nan), picked(shelf.is_newcomer, rows, False)
    is_counted = ~np.isnan(sales)
    prior.parents[tastes], prior.weights[tastes] = label.SALES, np.nan_to_num(sales)
    if settings.has_item_tastes:
        # Sales explain part of an item's appeal, and newcomers need not be like the rest: four spreads.
        prior.groups[tastes] = label.ITEM_TASTE + is_counted + 2 * is_newcomer
        prior.base[tastes] = np.where(is_newcomer, _NEWCOMER_DEVIATION, ITEM_TASTE_DEVIATION)
    else:
        prior.base[tastes] = _TIED * is_counted
