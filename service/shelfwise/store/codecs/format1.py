"""Converting the parts of storage format 1 to format 2. Decisions and log entries are read as they are."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Raw, json
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import FIRST_FEATURE, UNTIMED
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find
from shelfwise.choice.covariance_factor import inverse_root
from shelfwise.choice.quadratic_likelihood import QuadraticLikelihood
from shelfwise.learning.summary import Summary
from shelfwise.learning.time_blocks import TimeBlocks
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, Snapshot, bin_after
from shelfwise.store.codecs.definition import arrays_of, buckets_of
from shelfwise.store.codecs.values import (
    attributes_from,
    from_fields,
    pack,
    pack_fit,
    unpack,
    with_later_arrays,
)

Fields = dict[str, Any]


def upgraded(parts: Mapping[str, bytes]) -> dict[str, bytes]:
    """Return the parts that change, with an empty value to delete one.

    SupCB's bins all become the pilot bin.
    """
    stored = unpack(parts["serve:shelf"])
    shelf = _shelf(stored)
    changes = {name: b"" for name in parts if name.startswith(("serve:level:", "learn:bin:"))}
    documents = {item["id"]: Raw(json.encode(item)) for item in json.decode(parts["items"])}
    changes |= {"items": b"", **buckets_of(documents)}
    if "serve:fit" not in parts:
        return changes | arrays_of(_bounded(shelf, {}))

    fit = unpack(parts["serve:fit"])
    state = unpack(parts["learn:state"])
    labels = _labels(stored["encoder"], shelf.encoder)
    count = fit["observations"]
    mean = fit["fit"]["mean"]
    precision = fit["fit"]["precision"]
    information = dict(zip(labels.tolist(), precision.diagonal().tolist(), strict=False))
    changes |= arrays_of(_bounded(shelf, information))
    whole = _from_list_price(labels, precision @ mean, precision)
    root = inverse_root(whole.precision.toarray())
    posterior = Posterior.dense(whole.labels, root @ (root.T @ whole.shift), root)
    # Open decisions may name any bin that had a level, and must not land in a new one.
    named = [
        *(fit["bin_counts"].keys() - {EXPLOIT_BIN}),
        sum(name.startswith("serve:level:") for name in parts),
    ]
    counts = {PILOT_BIN: count} if count else {}
    changes["serve:fit"] = pack_fit(Snapshot(posterior, fit["version"], count, counts, bin_after(max(named))))

    time_blocks = TimeBlocks((count - state["retained"],), UNTIMED)
    kept = {name: state[name] for name in ("retained", "ladder")}
    changes["learn:state"] = pack(
        {**kept, "ladder_start": count, "calendar": time_blocks, "window_entries": None, "vigil": {}}
    )
    if summarised := state["overall"]:
        likelihood = _from_list_price(
            labels, summarised["evidence"]["shift"], summarised["evidence"]["precision"]
        )
        changes[f"learn:outcomes:{PILOT_BIN}"] = pack(
            Summary(likelihood, summarised["as_of"], shelf.encoder.term_labels)
        )
    return changes


def _shelf(stored: Fields) -> Shelf:
    """Convert the shelf.

    With item effects, format 1 held each item's number as a last feature, as old decisions still do.
    """
    old = stored["encoder"]
    features, context = (attributes_from(old[side]) for side in ("features", "context"))
    encoder = Encoder((), (), tuple(old["taste_features"]), tuple(old["price_features"]), old["price_unit"])
    encoder = encoder.with_attributes(features, context)
    encoder = encoder.with_attributes(
        encoder.features[: len(features) - old["item_effects"]], encoder.context
    )
    count = len(stored["ids"])
    settings = stored["settings"]
    if settings["price_step"] == 0.01:  # the default, which now follows the currency
        del settings["price_step"]
    changed = {
        "settings": Settings.model_validate(settings),
        "encoder": encoder,
        "groups": np.full(count, ABSENT),
        "keys": label.item_keys(stored["ids"]),
        "units_sold": np.full(count, np.nan),
        "is_new_item": np.zeros(count, np.bool_),
    }
    unchanged = from_fields(Shelf, with_later_arrays(stored) | changed)
    return replace(unchanged, table=unchanged.table[: FIRST_FEATURE + len(encoder.features)].copy())


def _bounded(shelf: Shelf, information: Mapping[int, float]) -> Shelf:
    """Widen each feature's bounds to the size of the values behind the fit, since format 1 clamped none."""
    features = []
    table = shelf.table.copy()
    for old, values in zip(shelf.encoder.features, table[FIRST_FEATURE:], strict=True):
        own = information.get(label.term_label(label.TASTE, old.serial, 0), 0.0)
        usual = math.sqrt(own / information.get(label.INTERCEPT, 1.0))
        features.append(replace(old, extent=max(math.floor(usual), 1)).with_extent_of(values))
        np.clip(values, *features[-1].bounds, out=values)
    return replace(shelf, encoder=shelf.encoder.with_attributes(features, shelf.encoder.context), table=table)


def _labels(old: Fields, encoder: Encoder) -> Indices:
    terms = {(term.of_price, term.feature, term.context): term for term in encoder.terms}
    labels = []
    for of_price, feature, category, context, context_category in old["parameters"]:
        if feature == len(encoder.features):
            labels.append(
                label.ITEM_TASTE | label.item_keys([old["features"][feature]["levels"][category]])[0]
            )
        else:
            term = terms[of_price, feature, context]
            labels.append(
                encoder.column_labels[term.start + category * term.context_categories + context_category]
            )
    return np.array(labels, np.int64)


def _from_list_price(labels: Indices, shift: Floats, precision: Floats) -> QuadraticLikelihood:
    """Convert tastes at price zero to tastes at list price. The old arrays may lack the latest parameters."""
    labels = labels[: len(shift)]
    old_from_new = np.eye(len(shift))
    prices = np.flatnonzero((labels >= label.PRICE) & (labels < label.PRICE_FROM_ZERO))
    old_from_new[find(labels[prices] - label.PRICE + label.TASTE, labels), prices] = 1.0
    order = np.argsort(labels)
    old = QuadraticLikelihood(labels, shift, sparse.csr_array(precision))
    return old.substituted(labels[order], sparse.csr_array(old_from_new[:, order]))
