"""Compiles every kernel that serving uses, so that no customer waits for numba."""

from dataclasses import replace

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.settings import Item, Settings
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import Level, Snapshot


def warm_up() -> None:
    shelf = build_shelf(Settings(max_items=2), [Item(id=name, price=1, max_price=1.05) for name in "ab"])
    prior, rng = shelf.encoder.prior, np.random.default_rng()
    snapshot = Snapshot(prior, levels=(Level(prior, prior, 0, 0),))
    for change in ({}, {"mode": "thompson"}, {"mode": "pessimistic"}, {"search": "exhaustive"}):
        decider = Decider(replace(shelf, settings=shelf.settings.model_copy(update=change)), snapshot)
        decider.decide(decider.anyone, rng)
        decider.fallback.decide(decider.anyone, rng)
        decider.at_list_prices(decider.anyone, [0])
