"""The JSON bodies of the edits."""

from pydantic import (
    Field,
)

from shelfwise.catalog.fields import MAX_ITEMS, FeatureValue, Money, OfferSize, Price, Stock, Text, Units
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.validation import Strict


class ItemEdit(Strict):
    """This changes one item. Fields that are left out stay as they are."""

    title: Text | None = None
    """A name for people. It is never a feature."""
    price: Price | None = None
    """The list price."""
    min_price: Money | None = None
    """The lowest price. Null means the shelf's `price_range`, or else the list price."""
    max_price: Money | None = None
    """The highest price. Null means the shelf's `price_range`, or else the list price."""
    regular_price: Price | None = None
    """While the list price is a sale price, the price before the sale. Every price stays below it."""
    planned_sale_price: Price | None = None
    """The price of a sale that the shop has planned. Every price stays above it."""
    cost: Money | None = None
    """What one unit costs the shop."""
    pinned: bool | None = None
    """Whether the item is in every offer."""
    available: bool | None = None
    """Whether the item may be offered."""
    stock: Stock | None = None
    """The units left. Null means that they are not tracked."""
    group: Text | None = None
    """The product that this item is a variant of. An offer holds at most `max_per_group` of one group."""
    recent_sales: Units | None = None
    """The units sold lately, over the same span for all items."""
    features: dict[Text, FeatureValue | None] | None = None
    """Feature values, which are merged into the item's."""


class ItemChange(ItemEdit):
    """This changes the item with this id. Fields that are left out stay as they are."""

    id: Text
    """The id of the item to change."""


class ItemsEdit(Strict):
    """This adds, changes and removes items, all at once or not at all. No id may be named twice."""

    add: list[Item] = Field(default_factory=list, max_length=MAX_ITEMS)
    """New items, which go to the end of the catalogue."""
    change: list[ItemChange] = Field(default_factory=list, max_length=MAX_ITEMS)
    """Changes to existing items."""
    remove: list[Text] = Field(default_factory=list, max_length=MAX_ITEMS)
    """The ids of the items to remove."""


class _SettingsWithWarnings(Settings):
    """These are settings as an answer gave them."""

    warnings: list[str] | None = Field(None, exclude=True)
    """This is ignored, so that an answer can be sent back unchanged."""


class SettingsEdit(_SettingsWithWarnings):
    """This changes some settings. Fields that are left out stay as they are."""

    max_items: OfferSize | None = None  # type: ignore[assignment]
    """The most items in an offer."""


class RollbackRequest(Strict):
    """This names the checkpoint to return to."""

    checkpoint: Text | int = Field(union_mode="left_to_right")
    """A `checkpoint` from the list of checkpoints."""


class ShelfSpec(_SettingsWithWarnings):
    """This is a whole shelf. Settings that are left out take their defaults."""

    items: list[Item] = Field(default_factory=list, max_length=MAX_ITEMS)
    """The catalogue. If it is left out, the shelf keeps the items that it has."""

    def settings(self) -> Settings:
        return Settings.model_validate({name: getattr(self, name) for name in Settings.model_fields})
