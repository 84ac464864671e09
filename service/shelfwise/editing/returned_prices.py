"""Recognising posted prices that come back in a catalogue, after the shop has imported a download.

If they were taken for the shop's own prices, each round trip would move the ranges, and prices would drift.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shelfwise.catalog.items import Item
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, find
from shelfwise.store.repositories.catalog_uploads import DownloadedPrices


class ReturnedPrices:
    """This knows each price that was downloaded, and the list price that it stood in for."""

    def __init__(self, shelf: Shelf | None, downloads: Sequence[DownloadedPrices]) -> None:
        self._list_prices = defaultdict[tuple[str, float], set[float]](set)
        if shelf is None:
            return
        for keys, prices, list_prices in downloads:
            rows = find(keys, shelf.keys)
            for index in np.flatnonzero(rows != ABSENT).tolist():
                self._list_prices[shelf.ids[rows[index]], prices[index]].add(list_prices[index])

    def originals(
        self, item: Item, stored: Mapping[str, Any], has_sale_price: bool
    ) -> dict[str, float | None]:
        """Return the shop's own value for each of the item's fields that holds a downloaded price.

        A sale may have started or ended since the download, so the price may now be in the other field. In a
        file that `has_sale_price`, a sale that the shop has added is its own, even at a downloaded price.
        """

        def stands_for(price: float, original: float) -> bool:
            return original in self._list_prices.get((stored["id"], price), ())

        found = dict[str, float | None]()
        usual = stored.get("regular_price") or stored["price"]
        if item.regular_price and stands_for(item.regular_price, usual) and usual > item.price:
            found["regular_price"] = usual
        above = item.planned_sale_price or 0
        below = found.get("regular_price", item.regular_price) or np.inf
        for original in (usual, stored["price"]):
            if (
                stands_for(item.price, original)
                and above < original
                and (original < below or not has_sale_price)
            ):
                found["price"] = original
                if original >= below:  # a compare-at price that is not above the price means nothing
                    found["regular_price"] = None
        return found
