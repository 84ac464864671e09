"""Compiles every kernel that serving uses, so that no customer waits for numba."""

from dataclasses import replace

import numpy as np

from shelfwise.catalog.belief import Belief
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.coefficients import describe_model
from shelfwise.catalog.settings import Item, Settings
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.model import expected_demand
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import Level, Snapshot
from shelfwise.policies.supcb import SupCB
from shelfwise.pricing.drawing import next_list


def warm_up() -> None:
    shelf = build_shelf(Settings(max_items=2), [Item(id=name, price=1, max_price=1.05) for name in "ab"])
    blank, rng = Belief.blank(), np.random.default_rng()
    snapshot = Snapshot(levels=(Level(1, blank, own=blank), Level(2, blank)))
    describe_model(shelf, blank)
    for change in (
        {},
        {"width": "itemwise"},
        {"mode": "thompson"},
        {"mode": "pessimistic"},
        {"search": "exhaustive"},
    ):
        decider = Decider(replace(shelf, settings=shelf.settings.model_copy(update=change)), snapshot)
        decider.decide(decider.anyone, rng)
        decider.fallback.decide(decider.anyone, rng)
        decider.baseline(decider.anyone, [0])
        next_list(decider.shelf, snapshot, None, rng)  # for the learner, which would hold up its first fit
        if isinstance(decider.policy, SupCB):
            decider.policy.siftings(decider.items(decider.anyone))
    items = decider.items(decider.anyone)
    price_and_score(items, expected_demand(items, decider.model), 0, 0.0)
