"""The greedy policy, which is served while decisions cannot be recorded."""

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.demand import Items
from shelfwise.choice.model import expected_demand
from shelfwise.model.posterior import model_of
from shelfwise.policies.protocol import PolicyChoice
from shelfwise.policies.snapshot import Snapshot


class Greedy:
    """This policy serves the best offer at the posterior mean, and never explores."""

    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self.model = model_of(shelf, snapshot.fit)

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        return PolicyChoice(best_offer(items, expected_demand(items, self.model))[0])
