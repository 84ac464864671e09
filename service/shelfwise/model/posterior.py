"""The result of a fit, and its extension to the parameters that the fit has not seen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or
from shelfwise.choice.covariance_factor import CovarianceFactor
from shelfwise.choice.demand import ParameterIndices
from shelfwise.choice.model import Model
from shelfwise.model.prior import prior_for

USUAL_CONVERSION = 0.2

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Posterior:
    """This is the Laplace approximation of the posterior: a Gaussian over the labelled parameters."""

    labels: Indices
    mean: Floats
    factor: CovarianceFactor
    prior_scales: dict[int, float] = field(default_factory=dict)
    conversion: float = USUAL_CONVERSION  # the share of the latest outcomes that were purchases
    # If `prior_scales` were updated after the mean and the factor were fitted, these are the earlier scales.
    fitted_scales: dict[int, float] | None = None

    @staticmethod
    def dense(labels: Indices, mean: Floats, root: Floats) -> "Posterior":
        """Build a posterior from a dense square root of its covariance."""
        no_links = sparse.csr_array(root.shape)
        return Posterior(
            labels, mean, CovarianceFactor.of(np.full(4, len(labels)), root, root.diagonal().copy(), no_links)
        )

    @staticmethod
    def empty() -> "Posterior":
        """Return the posterior of no data, under which every parameter takes its prior."""
        return Posterior.dense(np.empty(0, np.int64), np.empty(0), np.empty((0, 0)))

    def mean_of(self, wanted: int) -> float:
        """Return the mean of the parameter with this label, or 0 if there is none."""
        return float(take_or(self.mean, find(np.array([wanted]), self.labels), 0.0)[0])

    @property
    def last_time_effect(self) -> int:
        """Return the label of the latest time effect."""
        time_effects = self.labels[label.kinds_of(self.labels) == label.TIME_EFFECT]
        return int(time_effects.max()) if len(time_effects) else label.ZERO


def cached_per_posterior(
    derive: Callable[[Shelf, Posterior], Derived],
) -> Callable[[Shelf, Posterior], Derived]:
    """Cache a function's result for as long as the posterior lives and the shelf keeps its model token."""
    results: WeakKeyDictionary[Posterior, tuple[object, Derived]] = WeakKeyDictionary()

    @wraps(derive)
    def cached(shelf: Shelf, posterior: Posterior) -> Derived:
        known = results.get(posterior)
        if known is None or known[0] is not shelf.model_token:
            known = results[posterior] = shelf.model_token, derive(shelf, posterior)
        return known[1]

    return cached


@cached_per_posterior
def model_of(shelf: Shelf, posterior: Posterior) -> Model:
    """Return the posterior in the kernels' form.

    Any item, category or slot that the fit has not seen takes its prior.
    """
    slots = np.append(label.ZERO, label.SLOT + np.arange(1, shelf.settings.max_items))
    keys = effect_keys(shelf, posterior)
    items = label.ITEM_TASTE | keys, label.ITEM_PRICE | keys
    wanted = (shelf.encoder.column_labels, *items, slots)
    labels, mean, factor = _with_unseen_parameters(shelf, posterior, np.concatenate([*wanted, [label.SALES]]))
    found = find(np.concatenate([*wanted, [posterior.last_time_effect]]), labels)
    shared, tastes, sensitivities, slots, time_effect = np.split(
        found, np.cumsum([len(each) for each in wanted])
    )
    indices = ParameterIndices(shared, tastes, sensitivities, slots, int(time_effect[0]))
    first_slot = np.count_nonzero(label.kinds_of(labels[: len(factor.root)]) != label.SLOT)
    return Model(labels, mean, factor, indices, int(first_slot))


def effect_keys(shelf: Shelf, posterior: Posterior) -> Indices:
    """Return the key of each item's effects, which is that of its product.

    A fit from before an item joined its group knows only the item's own, and serves until the next refit.
    """
    products = shelf.products
    if not products.aliases.size:
        return products.keys
    own, shared = (find(label.ITEM_TASTE | keys, posterior.labels) for keys in (shelf.keys, products.keys))
    return np.where((shared == ABSENT) & (own != ABSENT), shelf.keys, products.keys)


def _with_unseen_parameters(
    shelf: Shelf, posterior: Posterior, wanted: Indices
) -> tuple[Indices, Floats, CovarianceFactor]:
    """Add each unseen parameter at the end of its tier, linked to its parent in the prior."""
    old = posterior.factor
    unseen = wanted[find(wanted, posterior.labels) == ABSENT]
    unseen = unseen[find(unseen, unseen) == np.arange(len(unseen))]  # variants share their labels
    known = old.tiers[1]  # every parent is among these
    prior = prior_for(shelf, np.append(posterior.labels[:known], unseen))
    labels = np.append(posterior.labels, unseen)
    mean = np.append(posterior.mean, prior.filled(posterior.labels[:known], posterior.mean[:known])[known:])
    conditional_sd = np.append(old.conditional_sd, prior.deviations(posterior.prior_scales)[known:])

    old_tiers = np.repeat(np.arange(4, dtype=np.int8), np.diff(old.tiers, prepend=0))
    new_tiers = np.int8(1) + (unseen >= label.ITEM_PRICE) + (unseen >= label.ITEM_TASTE)
    tiers = np.append(old_tiers, new_tiers)
    parents = prior.parent_indices[known:]
    parents = np.where(parents < known, parents, parents - known + len(posterior.labels))
    weights = prior.weights[known:]
    has_parent = (weights != 0) & (take_or(tiers, parents, 3) < new_tiers)
    starts = np.append(old.starts, old.starts[-1] + np.cumsum(has_parent))
    parents = np.append(old.parents, parents[has_parent])
    weights = np.append(old.weights, weights[has_parent])

    order = np.argsort(tiers, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    links = sparse.csr_array((weights, places[parents], starts), (len(order), len(order)))[order]
    factor = CovarianceFactor.of(
        np.cumsum(np.bincount(tiers, minlength=4)), old.root, conditional_sd[order], links
    )
    return labels[order], mean[order], factor
