"""Reading a history: a row for each item shown, with decision_id, item_id, price and chosen."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from shelfwise.catalog import outcomes
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.fields import MAX_MONEY, MAX_OFFER
from shelfwise.catalog.outcomes import offsets_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices, find, take_or
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.files.histories.position_and_time import POSITION, TIME, read_slots, read_times
from shelfwise.files.histories.shapes import read_long
from shelfwise.files.tables import cells
from shelfwise.files.tables.currencies import currencies_of
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.table import Table

DECISION, ITEM, PRICE, CHOSEN = "decisionid", "itemid", "price", "chosen"
LIST_PRICE = "listprice"
COST = "cost"
NOT_FEATURES = (DECISION, ITEM, PRICE, CHOSEN, LIST_PRICE, COST)
CONTEXT_PREFIX = "context."


@dataclass(frozen=True)
class History:
    """This is a history that has been read.

    Its rows are grouped by decision, in order of first appearance.
    """

    table: Table
    item_ids: list[str]  # distinct, and sorted
    items: Indices  # each row's place in `item_ids`
    prices: Floats
    offsets: Indices
    chosen: Indices

    @cached_property
    def slots(self) -> Indices | None:
        """Return each row's slot, if the file gives positions."""
        return read_slots(self.table) if POSITION in self.table.headers else None

    @cached_property
    def times(self) -> Floats | None:
        """Return each decision's earliest time, if the file gives times."""
        times = read_times(self.table) if TIME in self.table.headers else None
        return None if times is None else np.fmin.reduceat(times, self.offsets[:-1])

    @cached_property
    def is_bought(self) -> Flags:
        """Flag the rows that were chosen."""
        is_bought = np.zeros(len(self.items), np.bool_)
        is_bought[(self.offsets[:-1] + self.chosen)[self.chosen != NO_PURCHASE]] = True
        return is_bought

    @cached_property
    def keys(self) -> Indices:
        return item_keys(self.item_ids)

    def ids_of(self, keys: Indices) -> list[str]:
        return [*map(self._ids_by_key.__getitem__, keys.tolist())]

    @cached_property
    def _ids_by_key(self) -> dict[int, str]:
        return dict(zip(self.keys.tolist(), self.item_ids, strict=True))

    def typical_prices(self) -> Floats:
        """Return each item's list price if the file states one, and otherwise its median price."""
        prices = pl.Series(self.prices)
        if LIST_PRICE in self.table.headers:
            prices = cells.money(self.table, LIST_PRICE).fill_null(prices)
        frame = pl.DataFrame({"item": self.items, "price": prices})
        return frame.group_by("item").median().sort("item")["price"].to_numpy()

    def list_prices(self, shelf: Shelf) -> Floats:
        """Return each row's list price: the file's, else the catalogue's, else the item's typical price."""
        by_item = take_or(shelf.table[outcomes.LIST_PRICE], find(self.keys, shelf.keys), np.nan)
        if (has_left := np.isnan(by_item)).any():
            by_item[has_left] = self.typical_prices()[has_left]
        if LIST_PRICE not in self.table.headers:
            return by_item[self.items]
        return cells.money(self.table, LIST_PRICE).fill_null(pl.Series(by_item[self.items])).to_numpy()

    def digest(self) -> str:
        """Return a hash that is the same for the same sales, however the file was saved or sorted."""
        decisions = self.table.cells[DECISION]
        order = np.lexsort((self.items, decisions.rank("dense").to_numpy()))
        digest = hashlib.sha256("\n".join(self.item_ids).encode())
        digest.update(decisions.gather(order).str.join("\n").item().encode())
        for column in (self.items, np.round(self.prices, 6), self.is_bought):
            digest.update(column[order].tobytes())
        return digest.hexdigest()


def read_history(source: Source, known_words: Collection[str] = (), negative_prices: bool = False) -> History:
    """Read a history. `negative_prices` admits prices that are differences from a reference product's."""
    table = read_long(source, known_words)
    for key in (DECISION, ITEM, PRICE):
        table.required(key)
    offsets = _group_decisions(table)
    sizes = np.diff(offsets)
    decisions = np.repeat(np.arange(len(sizes)), sizes)
    if sizes.max() > MAX_OFFER:
        table.refuse(
            DECISION, pl.Series(sizes[decisions] > MAX_OFFER), f"{{}} shows more than {MAX_OFFER} items"
        )

    names = cells.as_known(table, cells.names(table, ITEM), known_words)
    item_ids = sorted(names.unique())
    items = names.cast(pl.Enum(item_ids)).to_physical().to_numpy().astype(np.int64)
    pairs = decisions * len(item_ids) + items
    if not np.diff(np.sort(pairs)).all():
        table.refuse(ITEM, ~pl.Series(pairs).is_first_distinct(), "{} is in this decision twice")

    prices = cells.money(table, PRICE)
    currencies = currencies_of(table, [key for key in (PRICE, LIST_PRICE, COST) if key in table.headers])
    if source.currency and source.currency not in currencies:
        table.suspicions.append(f"its prices are not in {source.currency}, which is the shelf's currency")
    lowest = -MAX_MONEY if negative_prices else 0
    table.refuse(
        PRICE, ~prices.is_between(lowest, MAX_MONEY), f"{{}} is not between {lowest:g} and {MAX_MONEY:g}"
    )
    return History(table, item_ids, items, prices.to_numpy(), offsets, _choices(table, decisions, offsets))


def _group_decisions(table: Table) -> Indices:
    ids = table.cells[DECISION]
    runs = ids.rle().struct.unnest()
    if runs["value"].n_unique() < len(runs):
        first_seen = pl.DataFrame({"id": ids}).with_row_index().select(pl.col("index").min().over("id"))
        order = np.argsort(first_seen.to_series().to_numpy(), kind="stable")
        table.take(order)
        runs = table.cells[DECISION].rle().struct.unnest()
    return offsets_of(runs["len"].to_numpy().astype(np.int64))


def _choices(table: Table, decisions: Indices, offsets: Indices) -> Indices:
    marks = cells.flags(table, CHOSEN)
    # A file that marks only purchases leaves the rest blank. Beside explicit zeros, a blank is a gap.
    if not marks.all():
        table.required(CHOSEN)
    rows = np.flatnonzero(marks.fill_null(False).to_numpy())
    if not np.diff(decisions[rows]).all():
        rows = _one_of_each_basket(table, rows, decisions)
    chosen = np.full(len(offsets) - 1, NO_PURCHASE)
    chosen[decisions[rows]] = rows - offsets[decisions[rows]]
    return chosen


def _one_of_each_basket(table: Table, rows: Indices, decisions: Indices) -> Indices:
    """Pick one item of each basket by a hash, so that the same file always gives the same outcomes."""
    names = (table.cells[DECISION] + "\n" + table.cells[ITEM]).gather(rows)
    draw = [hashlib.blake2b(name.encode(), digest_size=4).digest() for name in names]
    rows = rows[np.lexsort((np.frombuffer(b"".join(draw), "<u4"), decisions[rows]))]
    _, firsts, sizes = np.unique(decisions[rows], return_index=True, return_counts=True)
    table.notes.append(
        f"{(sizes > 1).sum():,} of the visits bought several items. Each is learned as one of them."
    )
    return rows[firsts]
