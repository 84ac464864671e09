"""Estimates in the user's own units, under the user's own names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.belief import Belief, model_of
from shelfwise.catalog.encoding import Encoder, Term
from shelfwise.catalog.prior import ITEM_PRICE_DEVIATION, ITEM_TASTE_DEVIATION
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, find
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.factor import variances
from shelfwise.choice.model import Model

Name = tuple[str, str]  # a section, and the name within it
Table = dict[str, dict[str, dict[str, float | None]]]

MAX_LISTED_ITEMS = 1_000


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One for each parameter, as a weighted sum of them. A taste is a utility at price zero."""

    names: list[Name]
    labels: Indices
    matrix: Sparse

    def over(self, labels: Indices, level: int = label.ZERO) -> Sparse:
        """The sums over these parameters instead. The intercept takes in the period `level`."""
        places = find(self.labels, labels)
        rows = np.append(np.flatnonzero(places != ABSENT), np.flatnonzero(labels == level) * 0)
        columns = np.append(places[places != ABSENT], np.flatnonzero(labels == level))
        return self.matrix @ sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(places), len(labels))
        )

    def estimated(self, model: Model) -> tuple[Floats, Floats]:
        sums = self.over(model.labels, model.labels[model.places.level])
        return sums @ model.mean, np.sqrt(variances(model.factor, sums))


def coefficients_of(shelf: Shelf, item_ids: Sequence[str], slots: Sequence[int]) -> Coefficients:
    """The intercept comes first. An item's coefficients are its departures from what its features say."""
    encoder, settings, keys = shelf.encoder, shelf.settings, label.item_keys(item_ids)
    names, labels = list(_shared_names(encoder)), [encoder.column_labels]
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
        _told_apart([*names, *others.values()]), np.concatenate(labels), sparse.csr_array(matrix)
    )


def tabulate(names: Sequence[Name], estimates: Floats, errors: Floats) -> Table:
    table: Table = {"taste": {}, "price_sensitivity": {}}
    for (section, name), *figures in zip(names, estimates.tolist(), errors.tolist(), strict=True):
        estimate, error = (None if np.isnan(figure) else figure for figure in figures)
        table.setdefault(section, {})[name] = {"estimate": estimate, "std_error": error}
    return table


def item_spreads(shelf: Shelf, belief: Belief) -> dict[str, float]:
    """The standard deviations of the items' own effects, for those that the shelf opened with."""
    settings, is_counted = shelf.settings, bool(np.isnan(shelf.sales).mean() < 0.5)
    appeal = ITEM_TASTE_DEVIATION * belief.spreads.get(label.ITEM_TASTE + is_counted, 1.0)
    price = ITEM_PRICE_DEVIATION * belief.spreads.get(label.ITEM_PRICE, 1.0) / (shelf.encoder.price_unit or 1)
    return {
        "appeal": appeal if settings.has_item_tastes else 0.0,
        "price_sensitivity": price if settings.has_item_sensitivities else 0.0,
    }


def describe_model(shelf: Shelf, belief: Belief) -> dict[str, Any]:
    """Of a large catalogue's items, only the best known are listed."""
    model = model_of(shelf, belief)
    rows = np.sort(np.argsort(model.factor.scale[model.places.tastes], kind="stable")[:MAX_LISTED_ITEMS])
    found = coefficients_of(shelf, [shelf.ids[row] for row in rows], range(1, shelf.settings.max_items))
    return {**tabulate(found.names, *found.estimated(model)), "item_spreads": item_spreads(shelf, belief)}


def are_last_categories(encoder: Encoder) -> Flags:
    """For each column, whether it is the category that a fit with no prior measures the others from."""
    lasts = [
        np.logical_or.outer(
            _is_last(encoder.features, term.feature, term.levels),
            _is_last(encoder.context, term.context, term.context_levels),
        ).ravel()
        for term in encoder.terms
    ]
    return np.concatenate(lasts)


def _is_last(attributes: Sequence[Attribute], index: int, count: int) -> Flags:
    flags = np.zeros(count, np.bool_)
    flags[-1] = index != CONSTANT and attributes[index].levels is not None
    return flags


def _to_user_units(encoder: Encoder) -> Sparse:
    """Takes the shared coefficients to those of unstandardised features and prices."""
    by_parts = {(term.of_price, term.feature, term.context): term for term in encoder.terms}
    rows, columns, weights = [], [], []
    for term in encoder.terms:
        own = np.arange(term.levels * term.context_levels)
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
    """A sensitivity that is measured from list price also adds to the utility at price zero."""
    taste, price = (False, 1.0), (True, 1 / (encoder.price_unit or 1.0))
    return {label.TASTE: [taste], label.PRICE: [taste, price], label.PRICE_FROM_ZERO: [price]}[term.kind]


def _unstandardise(attributes: Sequence[Attribute], index: int) -> list[tuple[int, float]]:
    """(value − centre) / spread as a weighted sum of the raw value and the constant."""
    if index == CONSTANT or attributes[index].levels is not None:
        return [(index, 1.0)]
    attribute = attributes[index]
    return [(index, 1 / attribute.spread), (CONSTANT, -attribute.centre / attribute.spread)]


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
    name, levels = prefix + attributes[index].name, attributes[index].levels
    return [f"{name}={level}" for level in levels] if levels else [name]


def _told_apart(names: Sequence[Name]) -> list[Name]:
    """A feature may itself be called "intercept" or "item"."""
    taken: dict[Name, None] = {}
    for section, name in names:
        while (section, name) in taken:
            name += "'"
        taken[section, name] = None
    return list(taken)
