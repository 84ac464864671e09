"""The best offer under the current estimate: what is served while decisions cannot be recorded."""

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.demand import Items
from shelfwise.choice.model import expected_demand
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot


class Greedy:
    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self.model = model_of(shelf, snapshot.fit)

    def choose(self, items: Items, seed: int) -> Choice:
        return Choice(best_offer(items, expected_demand(items, self.model))[0])
