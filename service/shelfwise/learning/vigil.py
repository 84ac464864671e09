"""Notices when purchases stop arriving, so that the silence is not learned as a fall in demand."""

from dataclasses import dataclass

import numpy as np

from shelfwise.choice.arrays import Indices
from shelfwise.choice.likelihood import NO_PURCHASE

_GAPS = 15  # a steady shop goes so many usual gaps without a sale once in three million sales
_SHORTEST_SILENCE = 50
_TOO_GOOD = 0.8  # as a share of visits
_FEWEST_SALES, _REMEMBERED_SALES = 10, 50


@dataclass
class Vigil:
    usual_gap: float = 0.0  # in outcomes, from one purchase to the next
    sales: int = 0  # behind that figure
    silence: int = 0  # outcomes since the last purchase
    is_holding: bool = False

    def hear(self, is_purchase: bool, may_hold: bool) -> int:
        """How many of the latest outcomes, this one included, must not be learned from.

        A hold takes back the whole silence that led to it. The purchase that ends one is not learned from
        either, since it was picked for being a purchase.
        """
        if self.is_holding and may_hold:
            self.is_holding = not is_purchase
            return 1
        self.silence = silence = self.silence + 1
        is_long = self.sales >= _FEWEST_SALES and silence > max(_GAPS * self.usual_gap, _SHORTEST_SILENCE)
        self.is_holding = may_hold and is_long and not is_purchase
        if is_purchase or self.is_holding:  # if demand has really fallen, the next silence must be longer
            self._note_gap()
        return silence if self.is_holding else 0

    def hear_history(self, chosen: Indices) -> None:
        """A history stands in until enough sales have been heard.

        One in which nearly everyone buys can make offers that nobody does. That silence must be learned.
        """
        sales, self.silence = int(np.count_nonzero(chosen != NO_PURCHASE)), 0  # a hold takes back no history
        if sales > _TOO_GOOD * len(chosen) and sales >= _FEWEST_SALES:
            self.sales, self.is_holding = 0, False
        elif self.sales < _FEWEST_SALES <= sales:
            self.usual_gap, self.sales = len(chosen) / sales, _FEWEST_SALES

    def _note_gap(self) -> None:
        self.sales = min(self.sales + 1, _REMEMBERED_SALES)
        self.usual_gap += (self.silence - self.usual_gap) / self.sales
        self.silence = 0
