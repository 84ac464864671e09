"""Small shelves, and plain numpy versions of the mathematics to test the kernels against."""

import copy
import itertools
import os
import shutil

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.linalg import block_diag

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.price_rules import check_prices
from shelfwise.choice.covariance_factor import inverse_root
from shelfwise.choice.demand import Items, ParameterIndices
from shelfwise.choice.design import ATTRIBUTE, CONSTANT, TERM, EncodingPlan
from shelfwise.choice.likelihood import Choices, Sample
from shelfwise.choice.model import Model
from shelfwise.editing.requests import ShelfSpec
from shelfwise.model.posterior import Posterior
from shelfwise.validation import parse

_AWKWARD = [
    b"",
    b"\xff" * 8,
    b"\0",
    b'"',
    b"\n",
    b",",
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b"9" * 30,
    "é٣".encode(),
]
_LAPTOPS = {
    "max_items": 2,
    "objective": "profit",
    "features": ["rating", "brand"],
    "price_features": ["brand"],
    "context": {"basket": {"min": 0, "max": 500}, "segment": ["new", "returning"]},
    "items": [
        {
            "id": id_,
            "price": price,
            "min_price": price - 3,
            "max_price": price + 3,
            "cost": 5.0,
            "features": features,
        }
        for id_, price, features in (
            ("a1", 10.0, {"rating": 4.5, "brand": "north"}),
            ("a2", 12.0, {"rating": 3.9, "brand": "south"}),
            ("a3", 11.0, {"rating": 4.1, "brand": "north"}),
            ("a4", 14.0, {"rating": 4.9, "brand": "south"}),
        )
    ],
}


def laptops(**changes):
    return {**copy.deepcopy(_LAPTOPS), **changes}


def shelf_of(document, previous=None):
    spec = parse(ShelfSpec, document)
    check_prices(spec.settings(), spec.items)
    return build_shelf(spec.settings(), spec.items, previous)


def need(program):
    """CI installs every program, so there a missing one is a failure."""
    if shutil.which(program) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return shutil.which(program)


def dense_sample(offers, chosen):
    """Build a sample from a list of (items, parameters) matrices."""
    values = np.concatenate(offers).astype(float)
    columns = np.tile(np.arange(values.shape[1], dtype=np.int32), (len(values), 1))
    offsets = np.cumsum([0, *map(len, offers)])
    return Sample.whole(Choices(values, columns, offsets, np.array(chosen, np.int64)))


def probabilities(utilities):
    """Return the probability of each item, and then of buying nothing."""
    padded = np.append(utilities, 0.0)
    return np.exp(padded - np.logaddexp.reduce(padded))


def draw_choices(offers, theta, rng):
    picks = [rng.choice(len(offer) + 1, p=probabilities(offer @ theta)) for offer in offers]
    return [-1 if pick == len(offer) else pick for pick, offer in zip(picks, offers, strict=True)]


def random_items(rng, count=4, most_steps=4):
    """One feature is a taste, and the other a price feature that is measured from price zero."""
    max_items = int(rng.integers(1, 4))
    step = float(rng.choice([0.25, 0.5, 1.0]))
    numbers = np.array([(0, 1, 0, 0, place) for place in range(3)], ATTRIBUTE)
    terms = [(CONSTANT, 1, 0), (0, 1, 0), (CONSTANT, 0, 1), (1, -1, 1)]
    terms = [(feature, CONSTANT, column, *sides) for column, (feature, *sides) in enumerate(terms)]
    low = step * rng.integers(0, 6, count)
    pinned = np.zeros(count, bool)
    pinned[rng.permutation(count)[: rng.integers(0, max_items + 1) * rng.integers(2)]] = True
    return Items(
        np.arange(count),
        EncodingPlan(numbers, numbers[:1], np.array(terms, TERM)),
        rng.uniform(-1, 1, (2, count)),
        np.empty((0, 1)),
        False,
        low,
        low + step * rng.integers(0, most_steps + 1, count),
        rng.uniform(0, 2, count) * rng.integers(2),
        1 + rng.choice([0, 0.07, 0.5], count) * rng.integers(2),
        rng.uniform(0.5, 3, count),
        pinned,
        np.full(count, -1),
        step,
        max_items,
        False,
        1,
        0.05,
    )


def random_model(rng, items, slots=None):
    """θ is four shared coefficients, the items' tastes, their sensitivities, the level, and the slots."""
    count = len(items.low)
    size = 4 + 2 * len(items.low) + 1
    spread = rng.normal(size=(size, size))
    root = inverse_root(block_diag(spread @ spread.T / 2 + np.eye(size), 1e18 * np.eye(3)))
    mean = np.append(rng.normal(0, 0.5, size), np.zeros(3) if slots is None else slots)
    mean[2] += 1.5
    own = 4 + np.arange(count)
    posterior = Posterior.dense(np.arange(size + 3), mean, root)
    return Model(
        posterior.labels,
        mean,
        posterior.factor,
        ParameterIndices(np.arange(4), own, own + count, size + np.arange(3), size - 1),
        size,
    )


def features_at(items, row, price):
    """Return z in the order of `random_model`. The last price term is measured from price zero."""
    count = len(items.low)
    markup = price / items.scale[row] - 1
    shared = [1, items.features[0, row], -markup, (-markup - 1) * items.features[1, row]]
    return np.concatenate([shared, np.eye(count)[row], -markup * np.eye(count)[row], [1, 0, 0, 0]])


def largest_group(items, rows):
    groups = [group for group in items.groups[rows] if group != -1]
    return max(map(groups.count, groups), default=0)


def with_groups(items, rng):
    """Pinned items count towards their groups, and never overfill one."""
    while True:
        grouped = items._replace(
            groups=rng.integers(-1, 2, len(items.low)), max_per_group=int(rng.integers(1, 3))
        )
        if largest_group(grouped, np.flatnonzero(items.pinned)) <= grouped.max_per_group:
            return grouped


def every_offer(items, in_any_order=False):
    """Pinned items come first, as they are listed."""
    pinned = items.rows[items.pinned[items.rows]]
    others = items.rows[~items.pinned[items.rows]]
    for size in range(items.max_items - len(pinned) + 1):
        for extra in (itertools.permutations if in_any_order else itertools.combinations)(others, size):
            rows = [*pinned, *extra]
            if largest_group(items, rows) > items.max_per_group:
                continue
            grids = (np.arange(items.low[row], items.high[row] + items.step / 2, items.step) for row in rows)
            for prices in itertools.product(*grids):
                yield np.array(rows, np.int64), np.array(prices, float)


def value_of(utilities, margins):
    return probabilities(utilities)[:-1] @ margins


@st.composite
def mutations_of(draw, original):
    """Overwrite, cut out or insert a few spans of the data."""
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        piece = draw(st.binary(max_size=8) | st.sampled_from(_AWKWARD))
        data[start : start + draw(st.sampled_from([len(piece), len(piece), 0, 5]))] = piece
    return bytes(data)


def margins_of(items, rows, prices):
    return prices / items.tax_factor[rows] - items.cost[rows]
