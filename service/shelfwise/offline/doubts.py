"""What a history cannot tell."""

from collections.abc import Sequence

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.coefficients import Name, are_last_categories
from shelfwise.catalog.outcomes import FIRST_FEATURE, PRICE
from shelfwise.choice.arrays import Flags, find, picked
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.offline.modelling import Study
from shelfwise.offline.plain import PlainFit

_LISTED = 6
_ROWS_CHECKED = 200_000


def doubts(found: Study, plain: PlainFit, regularised: bool) -> list[str]:
    history, warnings, kinds = found.history, [], label.kinds_of(plain.labels)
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

    if (collinear := plain.is_dependent & ~_are_references(found, plain) & ~(of_price & never_varied)).any():
        warnings.append(
            f"Collinear: {_listing(plain.names, collinear)}. Each is constant, or follows from the item or "
            f"from other columns, so the data cannot tell its own effect. {consequence}"
        )
    if (runs_away := plain.runs_away & (kinds != label.PERIOD)).any():
        warnings.append(
            f"No finite estimate exists for {_listing(plain.names, runs_away)}: the data fit ever better "
            f"as these grow, as when an item is always or never chosen. {consequence}"
        )
    if not (plain.is_dependent | plain.runs_away)[of_price].all() and (rising := _share_rising(found, plain)):
        warnings.append(
            f"Demand rises with price in {rising:.0%} of the rows. Prices were probably raised "
            "when demand was high for a reason that the file does not show. Do not set prices from this fit."
        )
    return warnings


def _are_references(found: Study, plain: PlainFit) -> Flags:
    """Dependence is expected of what others are measured from, and of an item that was never shown."""
    encoder, labels = found.shelf.encoder, plain.labels
    expected: Flags = picked(are_last_categories(encoder), find(labels, encoder.column_labels), False)
    expected |= (labels >= label.ITEM_PRICE) | (label.kinds_of(labels) == label.PERIOD)
    expected[0] = (labels >= label.ITEM_TASTE).any()
    return expected


def _share_rising(found: Study, plain: PlainFit) -> float:
    encoder, outcomes = found.shelf.encoder, found.outcomes
    rows = np.flatnonzero(outcomes.shown[PRICE] > 0)[:: 1 + len(outcomes.items) // _ROWS_CHECKED]
    context = outcomes.context.take(np.searchsorted(outcomes.offsets, rows, "right") - 1, axis=1)
    design = encoder.design(outcomes.shown[FIRST_FEATURE:].take(rows, axis=1), context)
    shared, own = (
        picked(plain.theta, find(labels, plain.labels), 0.0)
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
