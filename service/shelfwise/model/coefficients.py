"""The model's estimates in the user's own units and under the user's own names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.encoding.encoder import Encoder, Term
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, find
from shelfwise.choice.covariance_factor import variances
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.model import Model
from shelfwise.model.posterior import Posterior, model_of
from shelfwise.model.prior import ITEM_PRICE_DEVIATION, ITEM_TASTE_DEVIATION

Name = tuple[str, str]  # a section, and the name within it
CoefficientTable = dict[str, dict[str, dict[str, float | None]]]

MAX_LISTED_ITEMS = 1_000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Each reported coefficient is a weighted sum of parameters.

    A reported taste is a utility at price zero.
    """

    names: list[Name]
    labels: Indices
    matrix: Sparse

    def reindexed(self, labels: Indices, time_effect: int = label.ZERO) -> Sparse:
        """Return the sums over these parameters instead. The given time effect is added to the intercept."""
        indices = find(self.labels, labels)
        rows = np.append(np.flatnonzero(indices != ABSENT), np.flatnonzero(labels == time_effect) * 0)
        columns = np.append(indices[indices != ABSENT], np.flatnonzero(labels == time_effect))
        return self.matrix @ sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(indices), len(labels))
        )

    def estimated(self, model: Model) -> tuple[Floats, Floats]:
        """Return each coefficient's estimate and standard error."""
        sums = self.reindexed(model.labels, model.labels[model.indices.time_effect])
        return sums @ model.mean, np.sqrt(variances(model.factor, sums))


def coefficients_of(
    shelf: Shelf, item_ids: Sequence[str], slots: Sequence[int], keys: Indices | None = None
) -> Coefficients:
    """Return the coefficients, intercept first.

    An item's own are its product's deviations from what its features predict.
    """
    encoder = shelf.encoder
    settings = shelf.settings
    if keys is None:
        keys = shelf.products.of(label.item_keys(map(shelf.stored_id, item_ids)))
    names = list(_shared_names(encoder))
    labels = [encoder.column_labels]
    blocks = [_to_user_units(encoder)]
    if settings.has_item_tastes and item_ids:
        sides = [("taste", label.ITEM_TASTE), ("price_sensitivity", label.ITEM_PRICE)]
        sides = sides[: 1 + settings.has_item_sensitivities]
        names += [(section, f"item={item_id}") for section, _ in sides for item_id in item_ids]
        labels += [kind | keys for _, kind in sides]
        from_list_price = np.array([[1.0, 1.0], [0.0, 1 / (encoder.price_unit or 1.0)]])
        blocks.append(sparse.kron(from_list_price[: len(sides), : len(sides)], sparse.eye_array(len(keys))))
    others = {label.SLOT + slot: ("position", str(slot + 1)) for slot in slots if settings.position_effects}
    if not np.isnan(shelf.sales).all():
        others[label.SALES] = ("recent_sales", "log_units")
    labels.append(np.array([*others], np.int64))
    matrix = sparse.block_diag([*blocks, sparse.eye_array(len(others))], "csr")
    matrix.eliminate_zeros()
    return Coefficients(
        _deduplicated([*names, *others.values()]), np.concatenate(labels), sparse.csr_array(matrix)
    )


def tabulate(names: Sequence[Name], estimates: Floats, errors: Floats) -> CoefficientTable:
    """Arrange the estimates by section and name, with None for NaN."""
    table: CoefficientTable = {"taste": {}, "price_sensitivity": {}}
    for (section, name), *figures in zip(names, estimates.tolist(), errors.tolist(), strict=True):
        estimate, error = (None if np.isnan(figure) else figure for figure in figures)
        table.setdefault(section, {})[name] = {"estimate": estimate, "std_error": error}
    return table


def item_spreads(shelf: Shelf, posterior: Posterior) -> dict[str, float]:
    """Return the prior standard deviations of the item effects of the shelf's original items."""
    settings = shelf.settings
    is_counted = bool(np.isnan(shelf.sales).mean() < 0.5)
    appeal = ITEM_TASTE_DEVIATION * posterior.prior_scales.get(label.ITEM_TASTE + is_counted, 1.0)
    price = (
        ITEM_PRICE_DEVIATION
        * posterior.prior_scales.get(label.ITEM_PRICE, 1.0)
        / (shelf.encoder.price_unit or 1)
    )
    return {
        "appeal": appeal if settings.has_item_tastes else 0.0,
        "price_sensitivity": price if settings.has_item_sensitivities else 0.0,
    }


def describe_model(shelf: Shelf, posterior: Posterior) -> dict[str, Any]:
    """Return the coefficients for `/model`. In a large catalogue, only the best-known items are listed."""
    model = model_of(shelf, posterior)
    rows = np.sort(
        np.argsort(model.factor.conditional_sd[model.indices.tastes], kind="stable")[:MAX_LISTED_ITEMS]
    )
    keys = label.payloads_of(model.labels[model.indices.tastes[rows]])
    found = coefficients_of(shelf, [shelf.ids[row] for row in rows], range(1, shelf.settings.max_items), keys)
    return {**tabulate(found.names, *found.estimated(model)), "item_spreads": item_spreads(shelf, posterior)}


def are_last_categories(encoder: Encoder) -> Flags:
    """Flag each column that is the reference category in a fit without a prior."""
    lasts = [
        np.logical_or.outer(
            _is_last(encoder.features, term.feature, term.categories),
            _is_last(encoder.context, term.context, term.context_categories),
        ).ravel()
        for term in encoder.terms
    ]
    return np.concatenate(lasts)


def _is_last(attributes: Sequence[Attribute], index: int, count: int) -> Flags:
    flags = np.zeros(count, np.bool_)
    flags[-1] = index != CONSTANT and attributes[index].categories is not None
    return flags


def _to_user_units(encoder: Encoder) -> Sparse:
    """Return the matrix that turns shared coefficients into those of unstandardised features and prices."""
    by_parts = {(term.of_price, term.feature, term.context): term for term in encoder.terms}
    rows = []
    columns = []
    weights = []
    for term in encoder.terms:
        own = np.arange(term.categories * term.context_categories)
        for (of_price, unit), (feature, of_item), (context, of_customer) in product(
            _sides(encoder, term),
            _unstandardise(encoder.features, term.feature),
            _unstandardise(encoder.context, term.context),
        ):
            rows.append(by_parts[of_price, feature, context].start + own)
            columns.append(term.start + own)
            weights.append(np.full(len(own), unit * of_item * of_customer))
    size = len(encoder.column_labels)
    return sparse.csr_array(
        (np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))), (size, size)
    )


def _sides(encoder: Encoder, term: Term) -> list[tuple[bool, float]]:
    """List where a term is reported.

    A sensitivity measured from list price also adds to the utility at price zero.
    """
    taste = (False, 1.0)
    price = (True, 1 / (encoder.price_unit or 1.0))
    return {label.TASTE: [taste], label.PRICE: [taste, price], label.PRICE_FROM_ZERO: [price]}[term.kind]


def _unstandardise(attributes: Sequence[Attribute], index: int) -> list[tuple[int, float]]:
    """Write (value − centre) / scale as a weighted sum of the raw value and the constant."""
    if index == CONSTANT or attributes[index].categories is not None:
        return [(index, 1.0)]
    attribute = attributes[index]
    return [(index, 1 / attribute.scale), (CONSTANT, -attribute.centre / attribute.scale)]


def _shared_names(encoder: Encoder) -> Iterator[Name]:
    for term in encoder.terms:
        sides = _names(encoder.features, term.feature, ""), _names(encoder.context, term.context, "context.")
        for parts in product(*sides):
            yield (
                "price_sensitivity" if term.of_price else "taste",
                " × ".join(filter(None, parts)) or "intercept",
            )


def _names(attributes: Sequence[Attribute], index: int, prefix: str) -> list[str]:
    if index == CONSTANT:
        return [""]
    name = prefix + attributes[index].name
    categories = attributes[index].categories
    return [f"{name}={category}" for category in categories] if categories else [name]


def _deduplicated(names: Sequence[Name]) -> list[Name]:
    """Make the names unique, since a feature may itself be called "intercept" or "item"."""
    taken: dict[Name, None] = {}
    for section, name in names:
        while (section, name) in taken:
            name += "'"
        taken[section, name] = None
    return list(taken)
