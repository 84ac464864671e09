"""The answers about shelves and their items."""

from pydantic import Field

from shelfwise.api.admin.schemas.base import Answer, EditAnswer
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings


class ShelfList(Answer):
    """These are all the shelves."""

    shelves: list[str]
    """Their names, in alphabetical order."""


class SettingsAnswer(EditAnswer, Settings):
    """These are all of a shelf's settings, with their defaults filled in."""

    model_config = Answer.model_config


class ShelfAnswer(SettingsAnswer):
    """This is a whole shelf."""

    items: list[Item] = Field(default_factory=list)
    """The catalogue. It is absent from the answer to a PUT that left the items as they were."""


class ItemAnswer(EditAnswer, Item):
    """This is an item after an edit, with its present stock."""

    model_config = Answer.model_config


class ItemsAnswer(EditAnswer):
    """This counts what an edit of several items did."""

    added: int
    """The number of items added."""
    changed: int
    """The number of items changed."""
    removed: int
    """The number of items removed."""
    items: int
    """The number of items on the shelf afterwards."""


class ItemFigures(Answer):
    """These are an item's sales, and estimates for an anonymous customer. Money is without tax."""

    id: str
    """The item's id."""
    title: str | None
    """The item's title."""
    price: float
    """The list price."""
    min_price: float
    """The lowest price that can be served."""
    max_price: float
    """The highest price that can be served."""
    posted_price: float | None
    """What /prices gives, or null if each decision sets its own price."""
    change: float | None
    """How far the posted price is from list price, as a share."""
    available: bool
    """Whether the item can be offered now."""
    pinned: bool
    """Whether the item is in every offer."""
    stock: int | None
    """The units left, or null if they are not tracked."""
    appeal: float
    """The item's utility at list price in the first slot."""
    appeal_error: float
    """The standard error of `appeal`."""
    sensitivity: float
    """The item's price sensitivity, in the units of /model."""
    sensitivity_error: float
    """The standard error of `sensitivity`."""
    eliminated: bool
    """Whether the mode `supcb` has ruled the item out for now."""
    eliminated_by_bin: int | None
    """The bin whose outcomes ruled it out."""
    shown: int
    """The number of offers that it was in."""
    sold: int
    """The units sold from this shelf's offers."""
    revenue: float
    """Its revenue, before refunds."""
    profit: float
    """Its revenue less its cost, before refunds."""
    returned: int
    """The units refunded."""
    refunded: float
    """The money refunded."""
    has_cost: bool
    """Whether the item has a cost. Without one, its profit is its revenue."""
    shop_units: int
    """The units sold in all of the shop's orders."""
    shop_net_revenue: float
    """Their revenue, less refunds."""
    shop_net_profit: float
    """That revenue, less the cost of the units that were not returned."""


class ItemList(Answer):
    """This is one page of a shelf's items."""

    total: int
    """The number of items that match the query."""
    items: list[ItemFigures]
    """The items on this page."""
