"""Compiling every kernel that serving uses, so that no customer waits for numba."""

from dataclasses import replace

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.encoding.labels import INTERCEPT, SENSITIVITY
from shelfwise.catalog.items import Item
from shelfwise.catalog.modes import MODES
from shelfwise.catalog.settings import Settings
from shelfwise.choice.arrays import HASHED_FROM, find
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.model import expected_demand
from shelfwise.model.coefficients import describe_model
from shelfwise.model.posterior import Posterior
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import Level, Snapshot
from shelfwise.policies.supcb import SupCB
from shelfwise.pricing.generation import next_list
from shelfwise.pricing.listing_demand import listing_demand


def warm_up() -> None:
    """Make one decision and one price list with each policy, on a made-up shelf."""
    shelf = build_shelf(Settings(max_items=2), [Item(id=name, price=1, max_price=1.05) for name in "ab"])
    empty = Posterior.empty()
    rng = np.random.default_rng()
    snapshot = Snapshot(levels=(Level(1, empty, bin_fit=empty), Level(2, empty)))
    describe_model(shelf, empty)
    find(np.arange(HASHED_FROM), shelf.keys)
    for change in (*({"mode": mode} for mode in MODES), {"width": "itemwise"}, {"search": "exhaustive"}):
        decider = Decider(replace(shelf, settings=shelf.settings.model_copy(update=change)), snapshot)
        decider.decide(decider.anonymous, rng)
        decider.fallback.decide(decider.anonymous, rng)
        decider.baseline(decider.anonymous, [0])
        next_list(decider.shelf, snapshot, None, rng)  # for the learner, which would hold up its first fit
        if isinstance(decider.policy, SupCB):
            decider.policy.survivors_by_level(decider.items(decider.anonymous))
    items = decider.items(decider.anonymous)
    fit = Posterior.dense(np.array([INTERCEPT, SENSITIVITY]), np.zeros(2), np.eye(2))
    listing_demand(shelf, fit, 1, shelf.low, 1)
    price_and_score(items, expected_demand(items, decider.model), 0, 0.0)
