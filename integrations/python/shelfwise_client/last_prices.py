"""The last prices that Shelfwise gave, for the times at which it does not answer."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping

MOST_PRICES = 200_000


class LastPrices:
    """This keeps the most recent prices, for any number of threads. One customer never gets another's."""

    def __init__(self) -> None:
        self._prices = OrderedDict[tuple[str, str | None, str], float]()
        self._lock = threading.Lock()

    def update(
        self, shelf: str, customer_id: str | None, prices: Mapping[str, float], asked: Iterable[str]
    ) -> None:
        """Remember these prices, and forget those that were asked for and not given."""
        with self._lock:
            for item_id in (*asked, *prices):
                self._prices.pop((shelf, customer_id, item_id), None)
            self._prices.update(((shelf, customer_id, item_id), price) for item_id, price in prices.items())
            while len(self._prices) > MOST_PRICES:
                self._prices.popitem(last=False)

    def get(self, shelf: str, customer_id: str | None, item_ids: Iterable[str] | None) -> dict[str, float]:
        """Return the prices that are known of these items, or with None of all items."""
        with self._lock:
            keys = self._prices if item_ids is None else [(shelf, customer_id, each) for each in item_ids]
            found = (key for key in keys if key[:2] == (shelf, customer_id) and key in self._prices)
            return {key[2]: self._prices[key] for key in found}
