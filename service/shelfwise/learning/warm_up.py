"""Compiling the kernels that learning uses, so that a new shelf's first refit does not wait for them."""

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.settings import Settings
from shelfwise.learning.learner import Learner


def warm_up() -> None:
    """Learn from one made-up outcome."""
    shelf = build_shelf(Settings(max_items=1), [Item(id="a", price=1)])
    Learner.empty(shelf).learn(
        Outcomes.served([shelf.table], shelf.keys, [shelf.unknown_context], [0], [0], 0)
    )
