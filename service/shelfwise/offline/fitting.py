"""The fit to a history, and what that history cannot tell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from shelfwise.catalog.coefficients import names, to_user_units
from shelfwise.catalog.encoding import CONSTANT, Encoder
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.choice.estimation import fit, maximise
from shelfwise.choice.gaussian import Gaussian
from shelfwise.choice.likelihood import NO_PURCHASE, Expansion, Sample, expand
from shelfwise.offline.modelling import Study

_TOLERANCE = 1e-8
_THINNED_SIZE = 50_000
_DEPENDENT = 1e-11  # the share of a column's variance that the earlier columns leave unexplained
_RUNAWAY = 1e5  # a variance, in squared units of utility, that no data with a finite maximum give
_LISTED = 6


@dataclass(frozen=True)
class Fit:
    posterior: Gaussian  # with the prior, whichever fit is reported
    labels: list[tuple[str, str]]
    estimates: Floats  # NaN where there is none
    errors: Floats
    log_likelihood: float
    regularised: bool
    decisions: int
    purchases: int
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        table: dict[str, Any] = {"taste": {}, "price_sensitivity": {}}
        for (section, name), *figures in zip(
            self.labels, self.estimates.tolist(), self.errors.tolist(), strict=True
        ):
            estimate, error = (None if np.isnan(figure) else figure for figure in figures)
            table[section][name] = {"estimate": estimate, "std_error": error}
        fields = ("decisions", "purchases", "regularised", "log_likelihood", "warnings")
        return {**table, **{name: getattr(self, name) for name in fields}}


@dataclass(frozen=True)
class _Unregularised:
    """Over the user's coefficients. Dependent ones are held at zero."""

    estimates: Floats
    root: Floats
    theta: Floats
    is_dependent: Flags
    runs_away: Flags


def fit_study(found: Study, regularised: bool = True) -> Fit:
    encoder, sample = found.shelf.encoder, found.sample
    # A thinned log takes the long first steps, and leaves two or three for the whole one.
    stride = 1 + len(sample.selection) // _THINNED_SIZE
    thinned = Sample(sample.choices, sample.selection[::stride].copy(), sample.weights[::stride].copy())
    start = fit(thinned, encoder.prior.evidence, encoder.prior.mean).mean
    posterior = fit(sample, encoder.prior.evidence, start, 1e-3)
    to_user = to_user_units(encoder)
    plain = _unregularised(sample, encoder, to_user, posterior.mean)

    # An item's constant is reported whole, as choice modellers expect, not as a departure from an intercept.
    is_item, report = _item_constants(encoder), np.eye(len(to_user))
    report[is_item, 0] = 1.0
    shown = np.arange(int(is_item.any()), len(report))
    shown = shown[np.argsort(~is_item[shown], kind="stable")]
    if regularised:
        theta, estimates, root = posterior.mean, to_user @ posterior.mean, to_user @ posterior.root
    else:
        theta, estimates, root = plain.theta, plain.estimates, plain.root
    estimates, errors = report @ estimates, np.linalg.norm(report @ root, axis=1)
    if not regularised:
        unknown = plain.is_dependent | plain.runs_away
        estimates[unknown] = errors[unknown] = np.nan

    labels, purchases = names(encoder), int((sample.choices.chosen != NO_PURCHASE).sum())
    warnings = _warnings(found, plain, labels, purchases, regularised)
    return Fit(
        posterior,
        [labels[index] for index in shown],
        estimates[shown],
        errors[shown],
        expand(sample, theta, False).value,
        regularised,
        len(sample.selection),
        purchases,
        found.notes + warnings,
    )


def _item_constants(encoder: Encoder) -> Flags:
    return np.array(
        [encoder.item_effects and each.feature == len(encoder.features) - 1 for each in encoder.parameters]
    )


def _unregularised(sample: Sample, encoder: Encoder, to_user: Floats, start: Floats) -> _Unregularised:
    from_user, flat = np.linalg.inv(to_user), expand(sample, np.zeros(len(start)), True).information
    # Of columns that repeat each other the last is dropped: keep item constants first, and prices last.
    order = np.lexsort(np.array([[each.of_price for each in encoder.parameters], ~_item_constants(encoder)]))
    kept, factor = _independent(from_user.T @ flat @ from_user, order.tolist())
    # In these coordinates the information at θ = 0 is the identity, whatever the user's units are.
    whitener = solve_triangular(factor, np.eye(len(kept)), lower=True).T
    basis = from_user[:, kept] @ whitener

    def likelihood(position: Floats) -> Expansion:
        value, gradient, information = expand(sample, basis @ position, True)
        # A hair of curvature keeps the steps finite where the likelihood rises for ever.
        return Expansion(value, basis.T @ gradient, basis.T @ information @ basis + 1e-15 * np.eye(len(kept)))

    best = maximise(likelihood, basis.T @ flat @ start, _TOLERANCE)
    estimates, root = np.zeros(len(start)), np.zeros((len(start), len(kept)))
    estimates[kept], root[kept] = whitener @ best.mean, whitener @ best.root

    variances, directions = np.linalg.eigh(best.covariance)
    unbounded = whitener @ directions[:, variances > _RUNAWAY * len(sample.selection)]
    runs_away = np.zeros(len(start), np.bool_)
    runs_away[kept] = np.linalg.norm(unbounded, axis=1) > 1e-3 * np.linalg.norm(whitener, axis=1)
    return _Unregularised(
        estimates, root, basis @ best.mean, ~np.isin(np.arange(len(start)), kept), runs_away
    )


def _independent(gram: Floats, order: list[int]) -> tuple[list[int], Floats]:
    """The columns that add something to those before them, and the Cholesky factor of their Gram matrix."""
    kept: list[int] = []
    factor = np.zeros(gram.shape)
    for column in order:
        size = len(kept)
        overlap = (
            solve_triangular(factor[:size, :size], gram[kept, column], lower=True) if size else np.zeros(0)
        )
        residual = gram[column, column] - overlap @ overlap
        if residual > _DEPENDENT * gram[column, column] + 1e-20 * gram[0, 0]:
            factor[size, :size], factor[size, size] = overlap, np.sqrt(residual)
            kept.append(column)
    return kept, factor[: len(kept), : len(kept)]


def _is_expected_dependence(encoder: Encoder, column: int) -> bool:
    """The intercept beside item constants, and each last category, which the others are measured from."""
    parameter = encoder.parameters[column]
    parts = ((encoder.features, parameter.feature, parameter.level), (encoder.context, *parameter[3:]))
    is_last = any(
        index != CONSTANT and level + 1 == len(attributes[index].levels or ())
        for attributes, index, level in parts
    )
    return is_last or (column == 0 and encoder.item_effects)


def _listing(labels: list[tuple[str, str]], wanted: Flags) -> str:
    chosen = [
        name if section == "taste" else f"sensitivity:{name}" for section, name in np.array(labels)[wanted]
    ]
    return ", ".join(chosen[:_LISTED]) + (
        f" and {len(chosen) - _LISTED} more" if len(chosen) > _LISTED else ""
    )


def _warnings(
    found: Study, plain: _Unregularised, labels: list[tuple[str, str]], purchases: int, regularised: bool
) -> list[str]:
    encoder, history, warnings = found.shelf.encoder, found.history, []
    consequence = "The figures shown rest on the prior." if regularised else "No figure is shown for them."
    of_price = np.array([parameter.of_price for parameter in encoder.parameters])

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

    unseen = _item_constants(encoder) & plain.is_dependent
    expected = np.array([_is_expected_dependence(encoder, column) for column in range(len(labels))])
    if (collinear := plain.is_dependent & ~expected & ~unseen & ~(of_price & never_varied)).any():
        warnings.append(
            f"Collinear: {_listing(labels, collinear)}. Each is constant, or follows from the item or "
            f"from other columns, so the data cannot tell its own effect. {consequence}"
        )
    if plain.runs_away.any():
        warnings.append(
            f"No finite estimate exists for {_listing(labels, plain.runs_away)}: the data fit ever better "
            f"as these grow, as when an item is always or never chosen. {consequence}"
        )

    values, columns = found.sample.choices[:2]
    price_terms, priced = of_price[columns[0]], history.prices > 0
    slopes = (values[:, price_terms] * plain.theta[columns[:, price_terms]]).sum(axis=1)[priced]
    if not (plain.is_dependent | plain.runs_away)[of_price].all() and (slopes > 0).any():
        warnings.append(
            f"Demand rises with price in {(slopes > 0).mean():.0%} of the rows. Prices were probably raised "
            "when demand was high for a reason that the file does not show. Do not set prices from this fit."
        )
    return warnings
