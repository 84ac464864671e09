"""What a fit is unsure of, worked out once so that no request has to."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from shelfwise.catalog.belief import Belief, model_of, remembered
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.factor import variances
from shelfwise.choice.model import Model
from shelfwise.choice.widths import Variances, utility_variances
from shelfwise.policies.trials import on_trial


class Doubts(NamedTuple):
    usual: Variances  # against price / scale, with the catalogue's features and the best-known context
    of_context: Floats  # for each shared coefficient, the variance that it adds when a context brings it in
    of_description: Floats  # the same, for a request that also gives features of its own
    is_on_trial: Flags
    has_range: Flags  # even if a price list has fixed its price for now
    widest: Floats  # the usual variance at the worse end of each item's range
    reach: Floats  # and the largest square of price / scale − 1 in it


def doubts_of(shelf: Shelf, belief: Belief) -> Doubts:
    usual, of_context, of_description = _whatever_the_prices(shelf, belief)
    ends = np.array([shelf.low, shelf.high]) / shelf.encoder.scales(shelf.table[LIST_PRICE])
    flags = on_trial(shelf, belief), shelf.low < shelf.high
    return Doubts(usual, of_context, of_description, *flags, *extremes(usual, ends))


def extremes(usual: Variances, ends: Floats) -> tuple[Floats, Floats]:
    """`ends` is each item's lowest and highest price / scale."""
    widest = usual.least + usual.curvature * ((ends - usual.centre) ** 2).max(axis=0)
    return widest, ((ends - 1) ** 2).max(axis=0)


def slope_variances(shelf: Shelf, belief: Belief) -> Floats:
    return _whatever_the_prices(shelf, belief)[0].curvature


@remembered
def _whatever_the_prices(shelf: Shelf, belief: Belief) -> tuple[Variances, Floats, Floats]:
    model, terms, count = model_of(shelf, belief), shelf.encoder.terms, len(shelf.ids)
    context, shared = _best_known_context(shelf, model), model.places.shared
    items = shelf.items(np.arange(count), shelf.table, context, 1)._replace(scale=np.ones(count))

    in_place_of = np.full(len(shared), _zero(model))
    has_context, ranks = np.zeros((2, len(shared)), np.bool_)
    for term in terms:
        columns = np.arange(term.start, term.start + term.levels * term.context_levels)
        has_context[columns] = term.context != CONSTANT
        # What moves all items' appeal alike changes no ranking.
        ranks[columns] = term.feature != CONSTANT or (term.of_price and term.context != CONSTANT)
        if term.context != CONSTANT and not np.isnan(segment := context[term.context, 0]):
            in_place_of[columns] = shared[
                columns - (columns - term.start) % term.context_levels + int(segment)
            ]
    added = _of_pairs(model, shared, in_place_of, -1.0) * ranks
    return utility_variances(items, model), added * has_context, added


def _best_known_context(shelf: Shelf, model: Model) -> Floats:
    """Where every customer has a category, no amount of data tells of a customer with none."""
    context, encoder, shared = shelf.unknown_context.copy(), shelf.encoder, model.places.shared
    for term in encoder.terms:
        is_segment = term.context != CONSTANT and encoder.context[term.context].levels is not None
        if is_segment and term.feature == CONSTANT and not term.of_price:
            choices = np.append(_zero(model), shared[term.start : term.start + term.context_levels])
            best = _of_pairs(model, choices, np.full(len(choices), shared[0]), 1.0).argmin()
            context[term.context] = best - 1 if best else np.nan
    return context


def _zero(model: Model) -> int:
    """The place of a parameter that is always zero."""
    return int(model.places.slots[0])


def _of_pairs(model: Model, first: Indices, second: Indices, sign: float) -> Floats:
    """The variance of each θ[first] + sign · θ[second]."""
    entries = np.tile([1.0, sign], len(first)), np.column_stack([first, second]).ravel()
    sums = sparse.csr_array((*entries, 2 * np.arange(len(first) + 1)), (len(first), len(model.mean)))
    return variances(model.factor, sums)
