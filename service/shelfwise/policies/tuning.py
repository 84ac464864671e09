"""The values that shape a listing's exploration. They were chosen on seeds that no reported figure uses."""

from typing import NamedTuple


class ExplorationTuning(NamedTuple):
    """These are the tuning values. One set serves every shelf, and `exploration.py` has the formulas."""

    # A draw has these shares of the posterior's standard deviation. Those that rank the items are below 1
    # because, among many items, a full-width draw always overrates some poor one.
    sensitivity_width: float = 1.0  # for the shop's overall price sensitivity
    feature_width: float = 0.75  # for the features' appeal, and the slots
    item_width: float = 0.45  # for an item's own appeal, and for how its sensitivity differs from the rest

    # A sale teaches more than a view does. So it counts for more than its margin, by this multiple of the
    # variance of the item's own appeal.
    bonus: float = 1.8

    # Later sales repay an experiment. A shelf is expected to get as many visits again as it has had, and
    # `horizon` more. The values above hold when those visits would bring `usual_purchases`.
    horizon: float = 30_000
    usual_purchases: float = 15_000
    few_purchases: float = 100  # below this, exploration falls in proportion to the purchases

    trial_share: float = 0.05  # of the offers, while any new item is on trial
    trial_purchases: float = 2.0  # a trial ends once the item's showings should have sold so many

    ucb_radius: float = 1.5  # the standard errors that `ucb` adds to each utility
    ucb_trial_radius: float = 3.0  # the same, for the one new item that it is trying

    ramp_up_rows: int = 400  # the items shown, over all customers, until prices have their whole ranges
    ramp_up_scatter: float = 0.1  # until then, prices vary at random by up to this share of list price


TUNING = ExplorationTuning()
