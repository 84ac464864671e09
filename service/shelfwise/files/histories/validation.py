"""Finding what looks wrong in a history that was read without error."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc

from shelfwise.catalog.fields import MONEY_DECIMALS
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, find, take_or
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.errors import first_few, quoted
from shelfwise.files.histories.reading import History
from shelfwise.files.histories.shapes import AS_ORDERS

# a price is suspect above list price × the first, or below list price ÷ the second
_MAX_RATIO = 3.0
_MAX_DIVISOR = 20.0
_BEYOND_RANGE = 1.5
_MULTIPLES = (1.4, 1.7, 2.0)  # of the list price: where the totals of two or more units begin
_BY_CHANCE = 1e-4
_FEWEST_ORDERS = 10
_FEWEST_SILENT_VISITS = 500
RARE = 0.05  # of the rows


def rows_named(history: History, wrong: Flags) -> str:
    """Name the first few flagged rows."""
    return first_few("row", np.sort(history.table.rows[wrong]).tolist())


def price_suspicions(history: History, shelf: Shelf) -> Sequence[str]:
    """Describe prices that seem to be in another unit, or to be line totals."""
    list_prices = history.list_prices(shelf)
    listed = shelf.table[LIST_PRICE]
    ratios = history.prices / np.where(list_prices >= 10**-MONEY_DECIMALS, list_prices, np.inf)
    rows = find(history.keys, shelf.keys)
    highest = np.maximum(take_or(_BEYOND_RANGE * shelf.high / listed, rows, 0.0), _MAX_RATIO)
    lowest = np.minimum(take_or(shelf.low / listed / _BEYOND_RANGE, rows, 1.0), 1 / _MAX_DIVISOR)
    # Real logs have a few gifts and coupons, and a low price weighs no more than any other.
    is_cheap = ratios < lowest[history.items]
    is_far = (ratios > highest[history.items]) | (is_cheap & (is_cheap.mean() >= RARE))
    return [*_far_prices(history, ratios, is_far), *_line_totals(history, ratios, ~is_far)]


def visit_suspicions(history: History) -> Iterator[str]:
    """Describe a history in which nearly every visit, or no visit, ends in a purchase."""
    visits = len(history.chosen)
    sales = np.count_nonzero(history.chosen != NO_PURCHASE)
    if visits >= _FEWEST_ORDERS and sales >= 0.99 * visits:
        yield (
            f"{sales:,} of its {visits:,} visits end in a purchase, as if no price drove anyone away. "
            f"Add the visits without a purchase, or {AS_ORDERS}"
        )
    if visits >= _FEWEST_SILENT_VISITS and not sales:
        yield f"none of its {visits:,} visits ends in a purchase. Was the column 'chosen' filled in?"


def _far_prices(history: History, ratios: Floats, is_far: Flags) -> Iterator[str]:
    for first in np.flatnonzero(is_far)[:1]:
        item_id = history.item_ids[history.items[first]]
        price = history.prices[first]
        ratio = ratios[first]
        yield (
            f"{rows_named(history, is_far)}: the price is far from the list price. {quoted(item_id)} at "
            f"{price:g} is {ratio:.3g} times it. Is that in cents, or in another currency?"
        )


def _line_totals(history: History, ratios: Floats, is_counted: Flags) -> Iterator[str]:
    """Detect high prices that sell far better than their items usually do. They are probably line totals."""
    is_bought = history.is_bought & is_counted
    items = history.items
    usual = np.bincount(items, is_bought) / np.maximum(np.bincount(items, is_counted), 1)
    for multiple in _MULTIPLES:
        is_high = is_counted & (ratios >= multiple)
        shown = int(is_high.sum())
        sold = int(is_bought[is_high].sum())
        chance = float(usual[items[is_high]].mean()) if shown else 1.0
        if sold > 2 * chance * shown and bdtrc(sold - 1, shown, chance) < _BY_CHANCE:
            yield (
                f"{rows_named(history, is_high & is_bought)}: at {multiple:g} times their list price or "
                f"more, items were bought in {sold:,} of {shown:,} rows, where about {chance * shown:,.0f} "
                "would be usual. Are these line totals, and not unit prices?"
            )
            return
