"""An item, as a user describes it."""

from typing import Annotated, Self

from pydantic import (
    Field,
    StringConstraints,
    model_validator,
)

from shelfwise.catalog.fields import (
    MAX_FEATURES,
    FeatureValue,
    Moment,
    Money,
    Price,
    Stock,
    TaxRate,
    Text,
    Units,
)
from shelfwise.validation import Strict


class Item(Strict):
    """An item is a product, or one variant of a product."""

    id: Text
    """The item's id, which is unique on its shelf."""
    title: Text | None = None
    """A name for people. It is never a feature."""
    price: Price
    """The list price."""
    min_price: Money | None = None
    """The lowest price. Null means the shelf's `price_range`, or else the list price."""
    max_price: Money | None = None
    """The highest price. Null means the shelf's `price_range`, or else the list price."""
    regular_price: Price | None = None
    """While the list price is a sale price, the price before the sale. Every price stays below it."""
    planned_sale_price: Price | None = None
    """The price of a sale that the shop has planned. Every price stays above it."""
    sale_starts: Moment | None = None
    """When the planned sale starts. Its price then becomes the list price."""
    sale_ends: Moment | None = None
    """When the present or planned sale ends. The regular price then becomes the list price."""
    cost: Money | None = None
    """What one unit costs the shop, without tax."""
    tax_rate: TaxRate | None = None
    """The rate of the tax that the item's prices include. Null means its class's, or else the shelf's."""
    tax_class: Text | None = None
    """A name in the shelf's `tax_classes`."""
    pinned: bool = False
    """Whether the item is in every offer."""
    available: bool = True
    """Whether the item may be offered."""
    stock: Stock | None = None
    """The units left. Null means that they are not tracked."""
    group: Text | None = None
    """The product that this item is a variant of. An offer holds at most `max_per_group` of one group."""
    recent_sales: Units | None = None
    """The units sold lately, over the same span for all items."""
    features: dict[Text, FeatureValue | None] = Field(default_factory=dict, max_length=MAX_FEATURES)
    """Numbers, booleans and category names that describe the item. Null means unknown."""
    origin: dict[Text, Annotated[str, StringConstraints(max_length=1_000)]] | None = Field(
        default=None, max_length=16
    )
    """Fields from a shop's export, by which that shop's import finds the item again."""
    first_id: Text | None = None
    """The id that the item had at first. Its stock, its totals and what was learned of it carry over."""

    @property
    def stored_id(self) -> str:
        """Return the id under which decisions, orders and totals name the item. It never changes."""
        return self.first_id or self.id

    @property
    def is_sellable(self) -> bool:
        return self.available and self.stock != 0

    def with_price_in_range(self) -> Self:
        """Widen a price range that a new list price lies outside."""
        if self.min_price is not None and self.min_price > max(self.price, self.regular_price or 0):
            return self.model_copy(update={"min_price": self.price})
        if self.max_price is not None and self.max_price < self.price:
            return self.model_copy(update={"max_price": self.price})
        return self

    @model_validator(mode="after")
    def _price_is_in_range(self) -> Self:
        if self.sale_starts and self.sale_ends and self.sale_ends <= self.sale_starts:
            raise ValueError("sale_ends is not after sale_starts")
        # The shop's own sale may go below the floor, which applies again afterwards.
        if self.min_price is not None and self.min_price > max(self.price, self.regular_price or 0):
            raise ValueError(f"min_price {self.min_price} is above price {self.price}")
        if self.max_price is not None and self.max_price < self.price:
            raise ValueError(f"max_price {self.max_price} is below price {self.price}")
        return self
