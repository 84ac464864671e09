"""Warnings about what a history cannot identify."""

from collections.abc import Sequence

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import FIRST_FEATURE, PRICE
from shelfwise.choice.arrays import Flags, find, take_or
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.model.coefficients import Name, are_last_categories
from shelfwise.offline.dataset import Dataset
from shelfwise.offline.maximum_likelihood import PlainFit

_LISTED = 6
_ROWS_CHECKED = 200_000


def fit_warnings(dataset: Dataset, plain: PlainFit, regularised: bool) -> list[str]:
    """Describe constant prices, missing kinds of outcome, collinear columns and infinite estimates."""
    history = dataset.history
    warnings = []
    kinds = label.kinds_of(plain.labels)
    purchases = (history.chosen != NO_PURCHASE).sum()
    consequence = "The figures shown rest on the prior." if regularised else "No figure is shown for them."
    of_price = kinds == label.PRICE

    a_price = np.empty(len(history.item_ids))
    a_price[history.items] = history.prices
    never_varied = np.allclose(history.prices, a_price[history.items], rtol=1e-6)
    if never_varied:
        warnings.append(
            "Prices never varied: each item had one price, so the data cannot say what a change would do."
        )
    if (history.prices < 0).any():
        warnings.append("Some prices are negative, and were taken as differences from a reference product's.")
    if purchases == len(history.chosen):
        warnings.append(
            "Every visit ends in a purchase, so the data cannot say how many customers a higher price "
            "would drive away. Add the visits that bought nothing."
        )
    if purchases == 0:
        warnings.append("No visit ends in a purchase, so the data cannot say what customers like.")

    if (
        collinear := plain.is_dependent & ~_are_references(dataset, plain) & ~(of_price & never_varied)
    ).any():
        warnings.append(
            f"Collinear: {_listing(plain.names, collinear)}. Each is constant, or follows from the item or "
            f"from other columns, so the data cannot tell its own effect. {consequence}"
        )
    if (is_unbounded := plain.is_unbounded & (kinds != label.TIME_EFFECT)).any():
        warnings.append(
            f"No finite estimate exists for {_listing(plain.names, is_unbounded)}: the data fit ever better "
            f"as these grow, as when an item is always or never chosen. {consequence}"
        )
    if not (plain.is_dependent | plain.is_unbounded)[of_price].all() and (
        rising := _share_rising(dataset, plain)
    ):
        warnings.append(
            f"Demand rises with price in {rising:.0%} of the rows. Prices were probably raised "
            "when demand was high for a reason that the file does not show. Do not set prices from this fit."
        )
    return warnings


def _are_references(dataset: Dataset, plain: PlainFit) -> Flags:
    """Flag the coefficients that are expected to be linearly dependent.

    They are reference categories, item effects and time effects.
    """
    encoder = dataset.shelf.encoder
    labels = plain.labels
    expected: Flags = take_or(are_last_categories(encoder), find(labels, encoder.column_labels), False)
    expected |= (labels >= label.ITEM_PRICE) | (label.kinds_of(labels) == label.TIME_EFFECT)
    expected[0] = (labels >= label.ITEM_TASTE).any()
    return expected


def _share_rising(dataset: Dataset, plain: PlainFit) -> float:
    encoder = dataset.shelf.encoder
    outcomes = dataset.outcomes
    rows = np.flatnonzero(outcomes.shown[PRICE] > 0)[:: 1 + len(outcomes.items) // _ROWS_CHECKED]
    context = outcomes.context.take(np.searchsorted(outcomes.offsets, rows, "right") - 1, axis=1)
    design = encoder.design(outcomes.shown[FIRST_FEATURE:].take(rows, axis=1), context)
    shared, own = (
        take_or(plain.theta, find(labels, plain.labels), 0.0)
        for labels in (encoder.column_labels, label.ITEM_PRICE | outcomes.items[rows])
    )
    sensitivities = design.slope @ (design.values * shared[design.columns]) + own
    return float((sensitivities < 0).sum() / max(len(rows), 1))


def _listing(names: Sequence[Name], wanted: Flags) -> str:
    prefixes = {"taste": "", "price_sensitivity": "sensitivity:"}
    chosen = [prefixes.get(section, f"{section} ") + name for section, name in np.array(names)[wanted]]
    return ", ".join(chosen[:_LISTED]) + (
        f" and {len(chosen) - _LISTED} more" if len(chosen) > _LISTED else ""
    )
