"""The JSON bodies of the edits."""

from pydantic import (
    Field,
)

from shelfwise.catalog.events import Event
from shelfwise.catalog.fields import (
    MAX_ITEMS,
    FeatureValue,
    Moment,
    Money,
    OfferSize,
    Price,
    Stock,
    TaxRate,
    Text,
    Units,
)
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
    pinned: bool | None = None
    """Whether the item is in every offer."""
    available: bool | None = None
    """Whether the item may be offered."""
    stock: Stock | None = None
    """The units left. Null means that they are not tracked."""
    stock_as_of: Moment | None = None
    """When `stock` was counted. The count includes every order, cancellation and return before then."""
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
    stock_as_of: Moment | None = None
    """When every `stock` here was counted, unless a change gives its own time."""


class _SettingsWithWarnings(Settings):
    """These are settings as an answer gave them."""

    warnings: list[str] | None = Field(None, exclude=True)
    """This is ignored, so that an answer can be sent back unchanged."""


class SettingsEdit(_SettingsWithWarnings):
    """This changes some settings. Fields that are left out stay as they are."""

    max_items: OfferSize | None = None  # type: ignore[assignment]
    """The most items in an offer."""


class EventEdit(Event):
    """An event to store. `id`, `items` and `warnings` are ignored, so that an answer can be sent back."""

    id: str | None = Field(None, exclude=True)
    """This is ignored."""
    items: int | None = Field(None, exclude=True)
    """This is ignored."""
    warnings: list[str] | None = Field(None, exclude=True)
    """This is ignored."""


class Approval(Strict):
    """This approves the next price list."""

    list_id: Text
    """The `list_id` of the list that was reviewed."""
    hold: list[Text] = Field(default_factory=list, max_length=MAX_ITEMS)
    """The ids of the items that keep their present prices."""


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
