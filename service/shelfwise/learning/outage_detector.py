"""Detecting that purchases have stopped arriving, so that an outage is not learned as a fall in demand.

The gap between purchases is about geometric. A run of outcomes without one exceeds k mean gaps with a
probability of about e^−k. After such a run the model is held: nothing is learned until the next purchase.
"""

from dataclasses import dataclass

import numpy as np

from shelfwise.choice.arrays import Indices
from shelfwise.choice.likelihood import NO_PURCHASE

_MAX_MEAN_GAPS = 15  # a steady shop has such a run once in three million sales
_MIN_RUN = 50
_IMPLAUSIBLE_CONVERSION = 0.8  # as a share of visits
_FEWEST_SALES = 10
_REMEMBERED_SALES = 50


@dataclass
class OutageDetector:
    """This tracks the mean gap between one shelf's purchases."""

    mean_gap: float = 0.0  # in outcomes, from one purchase to the next
    sales: int = 0  # the number of gaps in that mean
    run_length: int = 0  # outcomes since the last purchase
    is_holding: bool = False

    def observe(self, is_purchase: bool, may_hold: bool) -> int:
        """Take one outcome, and return how many of the latest, this one included, must not be learned from.

        A hold takes back the whole run that led to it. The purchase that ends a hold is not learned from
        either, since it was selected for being a purchase.
        """
        if self.is_holding and may_hold:
            self.is_holding = not is_purchase
            return 1
        self.run_length = run_length = self.run_length + 1
        is_long = self.sales >= _FEWEST_SALES and run_length > max(_MAX_MEAN_GAPS * self.mean_gap, _MIN_RUN)
        self.is_holding = may_hold and is_long and not is_purchase
        if is_purchase or self.is_holding:  # if demand has really fallen, the next run must be longer
            self._note_gap()
        return run_length if self.is_holding else 0

    def observe_history(self, chosen: Indices) -> None:
        """Take the mean gap from an uploaded history, until enough live purchases have been seen.

        A history in which nearly everyone buys can lead to offers that nobody buys. That must be learned, so
        such a history resets the detector.
        """
        sales = int(np.count_nonzero(chosen != NO_PURCHASE))
        self.run_length = 0  # a hold takes back no history
        if sales > _IMPLAUSIBLE_CONVERSION * len(chosen) and sales >= _FEWEST_SALES:
            self.sales = 0
            self.is_holding = False
        elif self.sales < _FEWEST_SALES <= sales:
            self.mean_gap = len(chosen) / sales
            self.sales = _FEWEST_SALES

    def _note_gap(self) -> None:
        self.sales = min(self.sales + 1, _REMEMBERED_SALES)
        self.mean_gap += (self.run_length - self.mean_gap) / self.sales
        self.run_length = 0
