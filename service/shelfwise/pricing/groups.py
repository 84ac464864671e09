"""Moving the variants of a product together. A move is price ÷ list price − 1."""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, sums_by


def ties_of(shelf: Shelf) -> Indices:
    """Return a number for each item. Items with the same number have the same move."""
    return shelf.products.indices if shelf.settings.price_by_group else np.arange(len(shelf.ids))


def tied_means(ties: Indices, values: Floats) -> Floats:
    """Return the mean value of each item and those that are tied to it."""
    return np.asarray((sums_by(ties, values) / np.bincount(ties))[ties])


class MoveBounds(NamedTuple):
    """These are each item's lowest and highest move."""

    low: Floats
    high: Floats

    @staticmethod
    def of(shelf: Shelf, low: Floats, high: Floats) -> "MoveBounds":
        """Convert bounds on prices."""
        return MoveBounds(low / shelf.table[LIST_PRICE] - 1, high / shelf.table[LIST_PRICE] - 1)

    def clip(self, moves: Floats) -> Floats:
        return moves.clip(self.low, self.high)

    def shared(self, ties: Indices) -> "MoveBounds":
        """Narrow the bounds to the moves that all tied items allow.

        Where they allow none, each item gets the one of its own moves that is nearest to the others'.
        """
        low, high = np.full(len(ties), -np.inf), np.full(len(ties), np.inf)
        np.maximum.at(low, ties, self.low)
        np.minimum.at(high, ties, self.high)
        low, high = low[ties], high[ties]
        between = np.clip(0, np.minimum(low, high), np.maximum(low, high))
        return MoveBounds(*(self.clip(np.where(low > high, between, end)) for end in (low, high)))
