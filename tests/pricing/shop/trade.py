"""A shop that sends nothing but orders, driven a day at a time without a server."""

import numpy as np

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.lists import PricingInputs
from shelfwise.pricing.shop.charges import ChargedPrices
from shelfwise.pricing.shop.periods import ItemTimes, OrderLines, SalesChanges
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.price_loop import PriceLoop
from shelfwise.simulation.shops import SHOP_SETTINGS
from tests.support import shelf_of

# The shoppers here react at once. A prior that doubts that keeps prices nearer to list price for months.
AT_ONCE = Tuning(novelty_sd=0.01)


def shop_shelf(count=40, margin=0.5, fields=lambda row: {}, **settings):
    items = [
        {"id": str(row), "price": 20, "cost": 20 * (1 - margin), "features": {"category": f"c{row % 8}"}}
        | fields(row)
        for row in range(count)
    ]
    return shelf_of({**SHOP_SETTINGS, "seed": 1, "items": items, **settings})


def events(shelf, *pairs):
    """Each pair is a row and a time in days."""
    rows, days = np.array(pairs, float).reshape(-1, 2).T
    return ItemTimes(shelf.keys[rows.astype(int)], np.rint(days * DAY_MS).astype(np.int64))


def lines(shelf, rows, days, paid=20.0, sign=1, units=1, is_credited=False, returned=0):
    rows = np.array(rows, np.int64)
    times = np.rint(np.multiply(days, DAY_MS)).astype(np.int64)
    columns = times, shelf.keys[rows], sign, is_credited, units, paid, returned
    return OrderLines(*(np.broadcast_to(each, len(rows)).copy() for each in columns))


def sales_changes(shelf, *batches, withdrawn=(), repriced=(), charged=()):
    """Each of `charged` is a row, a time in days and a price."""
    joined = OrderLines(*map(np.concatenate, zip(lines(shelf, [], 0), *batches, strict=True)))
    prices = ChargedPrices(
        *events(shelf, *(each[:2] for each in charged)), np.array([each[2] for each in charged], float)
    )
    return SalesChanges(joined, events(shelf, *withdrawn), events(shelf, *repriced), prices)


class Trade(PriceLoop):
    def __init__(self, shelf, seed=0, tuning=Tuning(), first_day=0):  # noqa: B008 (it is immutable)
        super().__init__(shelf, tuning, first_day)
        self.rng = np.random.default_rng(seed)
        self.drafts = []

    @property
    def moves(self):
        return self.prices / PricingInputs.of(self.shelf).list_prices - 1

    @property
    def all_moves(self):
        """Return the moves of every list so far."""
        return np.array([each.price_list.prices[0] / each.price_list.list_prices - 1 for each in self.drafts])

    @property
    def sensitivity(self):
        return np.median(self.reasons.sensitivities[0])

    @property
    def reasons(self):
        return self.drafts[-1].reasons

    def orders(self, rates, paid=None):
        """Draw one day's orders, at times spread evenly over it."""
        rows = np.repeat(np.arange(len(rates)), self.rng.poisson(rates))
        prices = self.prices if paid is None else paid
        return lines(self.shelf, rows, self.day + 0.99 * self.rng.random(len(rows)), prices[rows])

    def close_day(self, *batches, snapshot=None, decisions=0, **happened):
        self.drafts.append(self.post(sales_changes(self.shelf, *batches, **happened), snapshot, decisions))

    def run(self, days, demand):
        """`demand` maps the day's moves to each item's expected orders."""
        for _ in range(days):
            self.close_day(self.orders(demand(self.moves)))
        return self


def plain_demand(sensitivity, rate=10):
    return lambda moves: rate * np.exp(-sensitivity * moves)
