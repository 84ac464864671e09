"""The hierarchical Gaussian prior over θ.

Each parameter is θᵢ ~ N(meanᵢ + weightᵢ · θ[parentᵢ], (baseᵢ · scale[groupᵢ])²). An item's taste has the
effect of recent sales as its parent, a slot has the trend down the page, and a time effect has the one before
it. Each group's prior scale starts at 1, and `learning/prior_scales.py` learns it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.encoding.encoder import Encoder, Term
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, find, take_or
from shelfwise.choice.design import CONSTANT

PriorScales = Mapping[int, float]

USUAL_SENSITIVITY = 3.0
ITEM_TASTE_DEVIATION = 0.5
ITEM_PRICE_DEVIATION = 0.5
# each time effect's own scale is shrunk towards this group's
ALL_TIME_EFFECTS = label.TIME_EFFECT | 1 << 59
NEW_ITEM_TASTES = label.ITEM_TASTE + 2  # the first group of the items that joined a shelf in use

# (mean, standard deviation), on standardised features.
_CONSTANTS = {
    label.INTERCEPT: (-3.0, 2.0),
    label.SENSITIVITY: (USUAL_SENSITIVITY, 1.0),
    label.SALES: (0.6, 0.25),
    label.SLOT_TREND: (0.0, 0.4),
    label.ZERO: (0.0, 0.0),
}
_OWN_SALES = 0.85, 0.15  # the shop's own orders are known to come from the same customers
_ALL_TASTES_DEVIATION = 1.1
_ALL_PRICE_FEATURES_DEVIATION = 0.9
_UNEXPLAINED_APPEAL = 0.2  # as a share of a feature's deviation
_NEW_ITEM_DEVIATION = 1.0
_SLOT_DEVIATION = 0.1
_TIME_EFFECT_DEVIATION = 0.05
_AUXILIARY_DEVIATION = 10.0
_TIED_DEVIATION = 1e-4  # for an item whose taste follows from its recent sales alone


@dataclass(frozen=True, eq=False)
class Prior:
    """This is the prior of some parameters. Every array has the shape (parameters,)."""

    labels: Indices
    mean: Floats
    base: Floats  # zero for a parameter that the shelf's model leaves out
    groups: Indices  # ABSENT where the deviation is fixed
    parents: Indices  # the label of each parameter's parent
    weights: Floats

    def __getitem__(self, wanted: Flags | Indices) -> "Prior":
        return Prior(*(getattr(self, field.name)[wanted] for field in fields(self)))

    def deviations(self, prior_scales: PriorScales) -> Floats:
        """Return each parameter's standard deviation given its parent."""
        usual = np.where(
            label.kinds_of(self.labels) == label.TIME_EFFECT, prior_scales.get(ALL_TIME_EFFECTS, 1.0), 1.0
        )
        indices = find(self.groups, np.fromiter(prior_scales, np.int64, len(prior_scales)))
        return self.base * np.where(
            indices == ABSENT, usual, take_or(np.array([*prior_scales.values()]), indices, 0)
        )

    @cached_property
    def parent_indices(self) -> Indices:
        shared = np.flatnonzero(self.labels < label.ITEM_PRICE)  # no item's effect is a parent
        return take_or(shared, find(self.parents, self.labels[shared]), ABSENT)

    @cached_property
    def innovations(self) -> Sparse:
        """Return the matrix that maps θ to θᵢ − weightᵢ · θ[parentᵢ]."""
        size = len(self.labels)
        has_parent = (self.parent_indices != ABSENT) & (self.weights != 0)
        kept = np.column_stack([has_parent, np.ones(size, np.bool_)]).ravel()
        columns = np.column_stack([self.parent_indices, np.arange(size)]).ravel()[kept]
        entries = np.column_stack([-self.weights, np.ones(size)]).ravel()[kept]
        return sparse.csr_array((entries, columns, np.append(0, np.cumsum(1 + has_parent))), (size, size))

    def quadratic(self, prior_scales: PriorScales) -> tuple[Floats, Sparse]:
        """Return the shift and the precision of the log-density shift·θ − ½ θᵀ precision θ."""
        precisions = self.deviations(prior_scales) ** -2
        weighted = self.innovations.copy()
        weighted.data *= np.repeat(precisions, np.diff(weighted.indptr))
        transposed = weighted.T.tocsr()
        return transposed @ self.mean, transposed @ self.innovations

    def filled(self, known_labels: Indices, known_values: Floats) -> Floats:
        """Return the known values, and for every other parameter its prior mean given them."""
        indices = find(self.labels, known_labels)
        values = np.where(indices == ABSENT, self.mean, take_or(known_values, indices, 0.0))
        follows = (indices == ABSENT) & (self.parent_indices != ABSENT)
        is_time_effect = label.kinds_of(self.labels) == label.TIME_EFFECT
        for time_effect in np.flatnonzero(
            follows & is_time_effect
        ).tolist():  # in order, since each follows the last
            values[time_effect] += values[self.parent_indices[time_effect]]
        follows &= ~is_time_effect
        values[follows] += self.weights[follows] * values[self.parent_indices[follows]]
        return values


def prior_for(shelf: Shelf, labels: Indices, first_time_effect: float = 0.0) -> Prior:
    """Return the prior of these parameters.

    Time effects must be in order, and the first has the given mean.
    """
    size = len(labels)
    kinds = label.kinds_of(labels)
    prior = Prior(
        labels, np.zeros(size), np.zeros(size), np.full(size, ABSENT), np.full(size, ABSENT), np.zeros(size)
    )
    prior.base[kinds == label.AUXILIARY] = _AUXILIARY_DEVIATION
    _set_features(prior, shelf)
    _set_items(prior, shelf)
    if shelf.settings.position_effects:
        slots = np.flatnonzero((labels > label.SLOT_TREND) & (labels < label.ZERO))
        prior.base[slots] = _SLOT_DEVIATION
        prior.groups[slots] = label.SLOT
        prior.parents[slots] = label.SLOT_TREND
        prior.weights[slots] = np.log1p(labels[slots] - label.SLOT)
    if shelf.settings.period_effects:
        time_effects = np.flatnonzero(kinds == label.TIME_EFFECT)
        prior.base[time_effects] = _TIME_EFFECT_DEVIATION
        prior.groups[time_effects] = labels[time_effects]
        prior.parents[time_effects[1:]] = labels[time_effects[:-1]]
        prior.weights[time_effects[1:]] = 1.0
        prior.mean[time_effects[:1]] = first_time_effect
    constants = _CONSTANTS if shelf.popularity is None else _CONSTANTS | {label.SALES: _OWN_SALES}
    for constant, (mean, deviation) in constants.items():
        prior.mean[labels == constant] = mean
        prior.base[labels == constant] = deviation
    return prior


def _set_features(prior: Prior, shelf: Shelf) -> None:
    encoder = shelf.encoder
    shared = np.flatnonzero(label.are_shared(prior.labels))
    terms = find(label.terms_of(prior.labels[shared]), encoder.term_labels)
    deviations = np.array([_deviation(encoder, each) for each in encoder.terms])
    if shelf.popularity is not None:
        # The shop's orders already show what a product's features add to its appeal.
        is_appeal = [each.kind == label.TASTE and each.context == CONSTANT for each in encoder.terms]
        deviations[is_appeal] *= _UNEXPLAINED_APPEAL
    prior.base[shared] = take_or(deviations, terms, 0.0)
    prior.groups[shared] = take_or(np.array([_group(each) for each in encoder.terms]), terms, ABSENT)


def _deviation(encoder: Encoder, term: Term) -> float:
    """Return a term's base deviation.

    Features share a total variance, so adding some does not widen utilities.
    """
    # A feature that is not also a taste has only this coefficient to carry its whole effect.
    if term.is_category or term.kind == label.PRICE_FROM_ZERO:
        deviation = 1.0
    elif term.of_price:
        deviation = _ALL_PRICE_FEATURES_DEVIATION / math.sqrt(len(encoder.price_features) or 1)
    else:
        deviation = min(1.0, _ALL_TASTES_DEVIATION / math.sqrt(len(encoder.taste_features) or 1))
    return deviation if CONSTANT in (term.feature, term.context) else deviation / 2


def _group(term: Term) -> int:
    """Return a term's group. A feature's categories share a scale, and so do all numbers without context."""
    if term.is_category or term.feature == CONSTANT:
        return term.label
    return term.kind + 1 + (term.context != CONSTANT)


def _set_items(prior: Prior, shelf: Shelf) -> None:
    kinds = label.kinds_of(prior.labels)
    settings = shelf.settings
    if settings.has_item_sensitivities:
        prior.base[kinds == label.ITEM_PRICE] = ITEM_PRICE_DEVIATION
        prior.groups[kinds == label.ITEM_PRICE] = label.ITEM_PRICE
    tastes = np.flatnonzero(kinds == label.ITEM_TASTE)
    rows = find(label.payloads_of(prior.labels[tastes]), shelf.products.keys)
    sales = take_or(shelf.sales, rows, np.nan)
    is_new_item = take_or(shelf.is_new_product, rows, False)
    is_counted = ~np.isnan(sales)
    prior.parents[tastes] = label.SALES
    prior.weights[tastes] = np.nan_to_num(sales)
    if settings.has_item_tastes:
        # There are four groups, by whether an item has recent sales and whether it is new.
        prior.groups[tastes] = np.where(is_new_item, NEW_ITEM_TASTES, label.ITEM_TASTE) + is_counted
        prior.base[tastes] = np.where(is_new_item, _NEW_ITEM_DEVIATION, ITEM_TASTE_DEVIATION)
    else:
        prior.base[tastes] = _TIED_DEVIATION * is_counted
