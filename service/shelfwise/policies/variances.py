"""The variance of each item's utility under a fit, computed once so that no request has to.

The stored variances are exact for the catalogue's features and one reference context. A request with another
context or other features adds the variance of each coefficient that it brings in, as if they were
independent.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.confidence_widths import Variances, utility_variances
from shelfwise.choice.covariance_factor import variances
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.model import Model
from shelfwise.model.posterior import Posterior, cached_per_posterior, model_of
from shelfwise.policies.new_items import on_trial


class UtilityVariances(NamedTuple):
    """These are the variances that elimination reads. Prices here are divided by the item's price scale."""

    reference: Variances  # with the catalogue's features and the reference context
    from_context: Floats  # for each shared coefficient, the variance that it adds when a context brings it in
    from_request_features: Floats  # the same, for a request that also gives features of its own
    is_on_trial: Flags
    has_range: Flags  # the item has a price range, even if a price list fixes its price for now
    maximum: Floats  # the largest reference variance within each item's range
    max_squared_markup: Floats  # the largest (price / scale − 1)² within that range


def variances_of(shelf: Shelf, posterior: Posterior) -> UtilityVariances:
    """Compute the variances of a shelf's items under a posterior."""
    reference, from_context, from_request_features = _price_independent_variances(shelf, posterior)
    ends = np.array([shelf.low, shelf.high]) / shelf.encoder.scales(shelf.table[LIST_PRICE])
    flags = on_trial(shelf, posterior), shelf.low < shelf.high
    return UtilityVariances(
        reference, from_context, from_request_features, *flags, *extremes(reference, ends)
    )


def extremes(reference: Variances, ends: Floats) -> tuple[Floats, Floats]:
    """Return `maximum` and `max_squared_markup`.

    `ends` is each item's lowest and highest price, shaped (2, items).
    """
    maximum = reference.minimum + reference.curvature * ((ends - reference.centre) ** 2).max(axis=0)
    return maximum, ((ends - 1) ** 2).max(axis=0)


def sensitivity_variances(shelf: Shelf, posterior: Posterior) -> Floats:
    """Return the variance of each item's sensitivity to price / scale."""
    return _price_independent_variances(shelf, posterior)[0].curvature


@cached_per_posterior
def _price_independent_variances(shelf: Shelf, posterior: Posterior) -> tuple[Variances, Floats, Floats]:
    """Return the first three fields of `UtilityVariances`, which a change of prices leaves alone."""
    model = model_of(shelf, posterior)
    terms = shelf.encoder.terms
    count = len(shelf.ids)
    context = _reference_context(shelf, model)
    shared = model.indices.shared
    items = shelf.items(np.arange(count), shelf.table, context, 1)._replace(scale=np.ones(count))

    in_place_of = np.full(len(shared), _zero(model))
    has_context, affects_ranking = np.zeros((2, len(shared)), np.bool_)
    for term in terms:
        columns = np.arange(term.start, term.start + term.categories * term.context_categories)
        has_context[columns] = term.context != CONSTANT
        # A coefficient that affects all items' utilities alike changes no ranking.
        affects_ranking[columns] = term.feature != CONSTANT or (term.of_price and term.context != CONSTANT)
        if term.context != CONSTANT and not np.isnan(segment := context[term.context, 0]):
            in_place_of[columns] = shared[
                columns - (columns - term.start) % term.context_categories + int(segment)
            ]
    added = _pair_variances(model, shared, in_place_of, -1.0) * affects_ranking
    return utility_variances(items, model), added * has_context, added


def _reference_context(shelf: Shelf, model: Model) -> Floats:
    """Return the context whose utility has the least variance.

    This is not always the unknown context. If every customer has a category, no data describes a customer
    without one.
    """
    context = shelf.unknown_context.copy()
    encoder = shelf.encoder
    shared = model.indices.shared
    for term in encoder.terms:
        is_segment = term.context != CONSTANT and encoder.context[term.context].categories is not None
        if is_segment and term.feature == CONSTANT and not term.of_price:
            choices = np.append(_zero(model), shared[term.start : term.start + term.context_categories])
            best = _pair_variances(model, choices, np.full(len(choices), shared[0]), 1.0).argmin()
            context[term.context] = best - 1 if best else np.nan
    return context


def _zero(model: Model) -> int:
    """Return the index of a parameter that is always zero."""
    return int(model.indices.slots[0])


def _pair_variances(model: Model, first: Indices, second: Indices, sign: float) -> Floats:
    """Return the variance of each θ[first] + sign · θ[second]."""
    entries = np.tile([1.0, sign], len(first)), np.column_stack([first, second]).ravel()
    sums = sparse.csr_array((*entries, 2 * np.arange(len(first) + 1)), (len(first), len(model.mean)))
    return variances(model.factor, sums)
