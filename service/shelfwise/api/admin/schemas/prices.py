"""The answer that lists a shelf's posted prices."""

from shelfwise.api.admin.schemas.base import Answer


class PostedPrice(Answer):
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
