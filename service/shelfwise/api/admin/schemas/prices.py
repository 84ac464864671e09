"""The answers that list a shelf's present and next prices."""

from typing import Literal

from shelfwise.api.admin.schemas.base import Answer
from shelfwise.editing.price_approval import Status
from shelfwise.pricing.reasons import State


class Interval(Answer):
    """This is an estimate with its 95% interval."""

    estimate: float
    """The most probable value."""
    low: float
    """The lower end of the interval."""
    high: float
    """The upper end of the interval."""


class ExplainedPrice(Answer):
    """These fields say why a price is what it is. Only posted prices have them."""

    kind: Literal["list_price", "test", "estimate", "held"] | None = None
    """Whether the price aims at list price, is a test, is the estimated best, or was held back."""
    reason: str | None = None
    """The reason, in plain words."""
    sensitivity: Interval | None = None
    """Sales fall by the factor exp(−this × the rise), where the rise is a share of list price."""
    expected_gain: Interval | None = None
    """What the price adds to the objective in one period, against list price."""
    limited_by: (
        Literal["min_price", "max_price", "max_price_change", "price_by_group", "price_hold_periods"] | None
    ) = None
    """The rule that kept the price from going further."""


class PostedPrice(ExplainedPrice):
    """This is an item's present price, with the figures that a discount label needs."""

    item_id: str
    """The item's id."""
    title: str | None
    """The item's title."""
    price: float
    """The posted price. Under `per_customer`, it is the lowest that anyone is asked."""
    list_price: float
    """The list price."""
    since: str | None
    """When this price began, or null if that was before the history starts."""
    lowest_price: float
    """The lowest price in the last 30 days, the present one included."""
    prior_price: float | None
    """The lowest price in the 30 days before `since`, or null if it is not known."""
    lowest_price_days: int
    """How many of the 30 days behind `lowest_price` are on record."""
    prior_price_days: int
    """How many of the 30 days behind `prior_price` are on record. With fewer, it may be too high."""


class PriceChange(Answer):
    """This is one change of one item's price."""

    item_id: str
    """The item's id."""
    price: float | None
    """The new price, or null if the item left the shelf."""
    previous_price: float | None
    """The old price, or null if the item joined the shelf."""


class PriceChangesAt(Answer):
    """These are the prices that changed at one moment."""

    valid_from: str
    """The moment, in ISO 8601."""
    prices: list[PriceChange]
    """The changes."""


class PriceReport(Answer):
    """This is one page of a shelf's posted prices."""

    valid_from: str
    """When the present period began, in ISO 8601."""
    valid_until: str
    """When it ends."""
    currency: str | None
    """The shelf's currency."""
    total: int
    """The number of items that match the query."""
    prices: list[PostedPrice]
    """The items on this page."""
    history: list[PriceChangesAt]
    """Their changes in the last 62 days, oldest first."""
    warnings: list[str]
    """A sentence that names the items of which fewer than 30 days are known, if there are any."""


class ShopLearning(Answer):
    """This says how far a shop's orders have been learned from."""

    state: State
    """`pricing` once there is evidence, `measuring` while tests gather it, or else what stands in the way."""
    summary: str
    """The same, in plain words."""
    periods: int
    """The number of price periods that are learned from."""
    orders: int
    """The number of their order lines that no decision led to."""
    diversion: float | None
    """The share of an item's lost sales that go to others of its category, or null without evidence."""
    shop_diversion: float | None
    """The share of a category's lost sales that go to other categories, or null without evidence."""
    possible_gain: float | None
    """The share that the best known prices are expected to add to list prices, or null without evidence."""
    test_budget_left: float
    """The money that further tests may be expected to cost."""


class NextPrice(ExplainedPrice):
    """This is an item's present and next price, with the reason for the next."""

    item_id: str
    """The item's id."""
    title: str | None
    """The item's title."""
    list_price: float
    """The list price."""
    price: float
    """The present price."""
    next_price: float
    """The price in the next list."""
    change: float | None
    """The difference, as a share of the present price. It is null if that is 0."""


class NextPrices(Answer):
    """This is one page of the next price list."""

    list_id: str
    """The id by which the list is approved."""
    status: Status
    """A `preview` is drawn again before it starts, unless it is approved. The last two kinds are posted."""
    valid_from: str
    """When the list would start, in ISO 8601."""
    drawn_at: str
    """When it was drawn."""
    currency: str | None
    """The shelf's currency."""
    summary: str
    """What the list is expected to earn, in plain words."""
    expected_gain: Interval
    """What it adds to the objective in one period, against list prices and before any item is held back."""
    test_cost: float | None
    """What its tests cost in one period, on average over both directions. It is null under `listing`."""
    changes: int
    """The number of prices that change."""
    tests: int
    """The number of prices that are tests."""
    held: list[str]
    """The ids of the items that were held back."""
    shop: ShopLearning | None
    """How far the orders have been learned from. It is null unless `price_scope` is `shop`."""
    total: int
    """The number of items that match the query."""
    prices: list[NextPrice]
    """The items on this page."""
    warnings: list[str]
    """Anything about the price rules that may be a mistake."""
