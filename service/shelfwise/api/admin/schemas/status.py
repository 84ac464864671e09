"""The answers about a shelf's totals and model, and about the server."""

import datetime
from typing import Literal

from pydantic import Field

from shelfwise.api.admin.schemas.base import Answer
from shelfwise.api.admin.schemas.prices import ShopLearning


class Health(Answer):
    """This is the answer of a healthy server."""

    status: Literal["ok", "ready"]
    """`ready` from /readyz, and otherwise `ok`."""


class UpliftEstimate(Answer):
    """This is how much more a visit earns with Shelfwise than with the shop's own offer."""

    measure: Literal["revenue", "profit"]
    """What is compared, which is the shelf's objective."""
    confidence: float
    """The confidence level of the interval, which holds however often it is looked at."""
    randomised: Literal["customers", "periods"]
    """What was assigned to the holdout at random."""
    estimate: float
    """`treated_mean` less `holdout_mean`."""
    low: float | None
    """The lower end of the interval, or null while there are too few purchases."""
    high: float | None
    """The upper end of the interval."""
    treated_mean: float
    """The mean for a visit that got Shelfwise's offer."""
    holdout_mean: float
    """The mean for a visit that got the shop's own offer."""
    treated_visits: int
    """The number of visits that got Shelfwise's offer."""
    holdout_visits: int
    """The number of visits that got the shop's own offer."""


class PriceGainEstimate(Answer):
    """What the prices added in the last 30 periods, as a share of what list prices would have earned."""

    estimate: float | None
    """The gain, by the shelf's objective. It is null while it is too early to tell."""
    low: float | None
    """The lower end of its 95% interval."""
    high: float | None
    """The upper end of the interval."""
    periods: int
    """The number of price periods that it covers."""


class PriceUpliftEstimate(Answer):
    """The gain from prices during the category holdout, as a share of what list prices would have earned."""

    measure: Literal["revenue", "profit"]
    """What is compared, which is the shelf's objective."""
    confidence: float
    """The confidence level of the interval."""
    estimate: float
    """The gain in the categories that were not held out."""
    low: float | None
    """The lower end of the interval."""
    high: float | None
    """The upper end of the interval."""
    periods: int
    """The number of price periods in which some categories were held out."""


class SetAside(Answer):
    """These count the outcomes that were not learned from, or not in full."""

    silence: int
    """Those that came while purchases had stopped arriving."""
    repeated_views: int
    """Those beyond one customer's daily limit."""
    unusable: int
    """Those with an implausible price, or that could not be read."""


class ShopSummary(Answer):
    """These are the exact totals of the shop's orders, whatever led to them. Money is without tax."""

    orders: int
    """The number of orders that are not cancelled."""
    cancelled_orders: int
    """The number of cancelled orders, which count in no other figure."""
    units: int
    """The units ordered, with any that came back."""
    units_returned: int
    """The units that came back."""
    revenue: float
    """What was paid for the goods."""
    refunded: float
    """The money refunded."""
    net_revenue: float
    """Revenue less refunds."""
    net_profit: float
    """Net revenue less the cost of the units that did not come back."""
    revenue_without_cost: float
    """The net revenue of items that had no cost, all of which `net_profit` counts as profit."""
    listing_orders: int
    """The number of orders with a line that is credited to a decision, on any placement."""
    listing_revenue: float
    """The net revenue of those lines."""
    listing_share: float | None
    """`listing_revenue` as a share of `net_revenue`, or null if there is none."""


class SalesTotals(Answer):
    """These are the exact totals of this shelf's decisions, and of the shop. Money is without tax."""

    shop: ShopSummary
    """The totals of all of the shop's orders. An order counts on the day on which it was placed."""
    decisions: int
    """The number of decisions recorded."""
    purchases: int
    """The number of decisions that ended in a purchase."""
    units_sold: int
    """The units in those purchases."""
    revenue: float
    """Their revenue, before refunds."""
    profit: float
    """Revenue less cost, before refunds. An item with no cost, given or assumed, is all profit."""
    refunded: float
    """The money refunded."""


class Stats(SalesTotals):
    """These are a shelf's totals over its whole life."""

    no_purchases: int
    """The number of decisions that ended without a purchase."""
    pending: int
    """The number of decisions that still wait for feedback."""
    unanswered: int
    """The number of decisions that got no feedback, and were ignored."""
    unseen: int
    """The number of deferred decisions that were never seen."""
    net_revenue: float
    """Revenue less refunds."""
    net_profit: float
    """Profit after refunds, taking the cost of returned goods to be recovered."""
    currency: str | None
    """The shelf's currency."""
    units_returned: int
    """The units refunded."""
    units_oversold: int
    """The units bought when no stock was left."""
    clamped: int
    """The number of decisions in which a feature was far out of range."""
    unknown_context: int
    """The decisions that had a context value which the shelf has not declared."""
    suspect_prices: int
    """The basket lines whose price was far from the price shown."""
    set_aside: SetAside
    """The outcomes that were not learned from, by cause."""
    learning: Literal["active", "held"]
    """`held` while purchases have stopped arriving."""
    warnings: list[str]
    """Anything that needs attention."""
    uplift: UpliftEstimate | None = None
    """The comparison with the holdout, once both sides have had a visit."""
    price_gain: PriceGainEstimate | None = None
    """Under `price_scope: shop`, what the prices have added."""
    price_learning: ShopLearning | None = None
    """Under `price_scope: shop`, how far the orders have been learned from."""
    price_uplift: PriceUpliftEstimate | None = None
    """The comparison with the held-out categories, once there is one."""


class Day(SalesTotals):
    """These are the totals of one day in the shelf's time zone."""

    date: datetime.date
    """The day."""


class DayReport(Answer):
    """These are the totals over a span of days."""

    from_: datetime.date = Field(alias="from")
    """The first day."""
    to: datetime.date
    """The last day."""
    currency: str | None
    """The shelf's currency."""
    timezone: str
    """The time zone of the days."""
    total: SalesTotals
    """The sum over the span."""
    days: list[Day]
    """Each day on which anything happened."""
    uplift: UpliftEstimate | None = None
    """The comparison with the holdout within the span."""


class Estimate(Answer):
    """This is an estimated coefficient."""

    estimate: float | None
    """The most probable value."""
    std_error: float | None
    """Its standard error."""


class ItemSpreads(Answer):
    """These say how much items differ beyond what their features explain, as standard deviations."""

    appeal: float
    """The differences in appeal."""
    price_sensitivity: float
    """The differences in price sensitivity."""


class BinCount(Answer):
    """This is one of SupCB's bins."""

    bin: int
    """The bin's number. Bin 0 holds older outcomes and histories, and bin 99 the exploited ones."""
    observations: int
    """The number of outcomes in it."""


class LevelSurvivors(Answer):
    """This is one of SupCB's levels."""

    bin: int
    """The highest bin whose outcomes the level has used."""
    items_left: int
    """The number of items that it keeps for an anonymous customer."""


class StepCounts(Answer):
    """These count decisions by the step of SupCB at which they ended."""

    fill: int
    """Those that explored because a bin was short of its quota."""
    explore: int
    """Those that explored because a full bin knew too little of the offer."""
    exploit: int
    """Those that served the best offer."""


class Elimination(Answer):
    """This says what SupCB has eliminated."""

    items: int
    """The number of items that can be offered."""
    levels: list[LevelSurvivors]
    """What each level keeps. It is empty in other modes."""
    decisions: StepCounts
    """The decisions so far, by step."""
    eliminations: int
    """The number of decisions in which any item was eliminated."""


class ModelReport(Answer):
    """This is the fit to all outcomes. Each section maps a coefficient's name to its estimate."""

    version: int
    """The model's version, which rises at each refit."""
    observations: int
    """The number of outcomes that it has learned from."""
    taste: dict[str, Estimate]
    """Effects on utility at price zero."""
    price_sensitivity: dict[str, Estimate]
    """Effects on price sensitivity."""
    position: dict[str, Estimate] = Field(default_factory=dict)
    """The worth of each slot, compared with the first."""
    recent_sales: dict[str, Estimate] = Field(default_factory=dict)
    """How much recent sales say about an item's appeal."""
    item_spreads: ItemSpreads
    """How much the items differ."""
    bins: list[BinCount]
    """The outcomes in each bin."""
    ladder: Elimination
    """What SupCB's levels have eliminated."""
