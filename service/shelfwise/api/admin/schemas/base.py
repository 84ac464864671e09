"""The base of all answers, and what a dry run adds to the answer of an edit."""

from pydantic import BaseModel, ConfigDict, Field


class Answer(BaseModel):
    """This is the base of all answers. A field with a default is absent unless it applies."""

    model_config = ConfigDict(use_attribute_docstrings=True, extra="ignore")


class ItemState(Answer):
    """This is how an item appears to an anonymous customer."""

    price: float | None
    """The posted price, or null if each decision sets its own."""
    list_price: float
    """The list price."""
    min_price: float
    """The lowest price that can be served."""
    max_price: float
    """The highest price that can be served."""
    available: bool
    """Whether the item can be offered."""
    pinned: bool
    """Whether the item is in every offer."""


class ChangedItem(Answer):
    """This is one item before and after an edit."""

    id: str
    """The item's id."""
    title: str | None
    """The item's title."""
    before: ItemState | None
    """Its state now, or null if the edit adds it."""
    after: ItemState | None
    """Its state after the edit, or null if the edit removes it."""


class CountChange(Answer):
    """This is a count before and after an edit."""

    before: int
    """The count now."""
    after: int
    """The count after the edit."""


class EditChanges(Answer):
    """This is what an edit would change for customers."""

    items: int
    """The number of items that would change in any way."""
    added: int
    """The number of items that would be added."""
    removed: int
    """The number of items that would be removed."""
    prices: int
    """The number of items whose posted price would move at once."""
    ranges: int
    """The number of items whose price range would move."""
    on_sale: CountChange
    """The number of items that can be offered."""
    largest: list[ChangedItem]
    """The 50 largest changes."""


class EditAnswer(Answer):
    """These fields are common to the answers of all edits."""

    warnings: list[str] = Field(default_factory=list)
    """Anything that is allowed but may be a mistake."""
    dry_run: bool = False
    """True if nothing was saved."""
    changes: EditChanges | None = None
    """After a dry run, what the edit would change."""
