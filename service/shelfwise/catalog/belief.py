"""A fit's result, which covers the parameters that it saw, and its completion to a whole shelf."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.prior import prior_for
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, picked
from shelfwise.choice.demand import Places
from shelfwise.choice.factor import Factor
from shelfwise.choice.model import Model

USUAL_CONVERSION = 0.2

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Belief:
    labels: Indices
    mean: Floats
    factor: Factor
    spreads: dict[int, float] = field(default_factory=dict)
    conversion: float = USUAL_CONVERSION  # among the latest outcomes behind it

    @staticmethod
    def dense(labels: Indices, mean: Floats, root: Floats) -> "Belief":
        no_links = sparse.csr_array(root.shape)
        return Belief(
            labels, mean, Factor.of(np.full(4, len(labels)), root, root.diagonal().copy(), no_links)
        )

    @staticmethod
    def blank() -> "Belief":
        return Belief.dense(np.empty(0, np.int64), np.empty(0), np.empty((0, 0)))

    def of(self, one: int) -> float:
        return float(picked(self.mean, find(np.array([one]), self.labels), 0.0)[0])

    @property
    def last_period(self) -> int:
        periods = self.labels[label.kinds_of(self.labels) == label.PERIOD]
        return int(periods.max()) if len(periods) else label.ZERO


def remembered(derive: Callable[[Shelf, Belief], Derived]) -> Callable[[Shelf, Belief], Derived]:
    """A belief often outlasts a snapshot, so the result is kept while it and the shelf's lineage last."""
    results: WeakKeyDictionary[Belief, tuple[object, Derived]] = WeakKeyDictionary()

    @wraps(derive)
    def recall(shelf: Shelf, belief: Belief) -> Derived:
        known = results.get(belief)
        if known is None or known[0] is not shelf.lineage:
            known = results[belief] = shelf.lineage, derive(shelf, belief)
        return known[1]

    return recall


@remembered
def model_of(shelf: Shelf, belief: Belief) -> Model:
    """Each item, category or slot that the fit has not seen takes its prior."""
    slots = np.append(label.ZERO, label.SLOT + np.arange(1, shelf.settings.max_items))
    items = label.ITEM_TASTE | shelf.keys, label.ITEM_PRICE | shelf.keys
    wanted = (shelf.encoder.column_labels, *items, slots)
    labels, mean, factor = _completed(shelf, belief, np.concatenate([*wanted, [label.SALES]]))
    found = find(np.concatenate([*wanted, [belief.last_period]]), labels)
    shared, tastes, sensitivities, slots, level = np.split(found, np.cumsum([len(each) for each in wanted]))
    places = Places(shared, tastes, sensitivities, slots, int(level[0]))
    first_slot = np.count_nonzero(label.kinds_of(labels[: len(factor.root)]) != label.SLOT)
    return Model(labels, mean, factor, places, int(first_slot))


def _completed(shelf: Shelf, belief: Belief, wanted: Indices) -> tuple[Indices, Floats, Factor]:
    """Each unseen parameter joins the end of its tier, linked to its parent in the prior."""
    old, known = belief.factor, len(belief.labels)
    unseen = wanted[find(wanted, belief.labels) == ABSENT]
    prior = prior_for(shelf, np.append(belief.labels, unseen))
    mean = prior.filled(belief.labels, belief.mean)
    scale = np.append(old.scale, prior.deviations(belief.spreads)[known:])

    old_tiers = np.repeat(np.arange(4), np.diff(old.tiers, prepend=0))
    tiers = np.append(old_tiers, 1 + (unseen >= label.ITEM_PRICE) + (unseen >= label.ITEM_TASTE))
    parents, weights = prior.parent_places[known:], prior.weights[known:]
    has_parent = (weights != 0) & (picked(tiers, parents, 3) < tiers[known:])
    starts = np.append(old.starts, old.starts[-1] + np.cumsum(has_parent))
    parents, weights = (
        np.append(old.parents, parents[has_parent]),
        np.append(old.weights, weights[has_parent]),
    )

    order = np.argsort(tiers, kind="stable")
    links = sparse.csr_array((weights, np.argsort(order)[parents], starts), (len(order), len(order)))[order]
    factor = Factor.of(np.cumsum(np.bincount(tiers, minlength=4)), old.root, scale[order], links)
    return prior.labels[order], mean[order], factor
