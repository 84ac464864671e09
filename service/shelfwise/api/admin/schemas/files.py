"""The answers to uploaded catalogues and orders, and the errors that any route may give."""

from pydantic import Field

from shelfwise.api.admin.schemas.base import Answer, EditAnswer


class ColumnReport(Answer):
    """This says how one column of a file was read."""

    header: str
    """The column's header, as the file has it."""
    read_as: str
    """Its role. `ignore` means that it was not used, and `variant` that only the format needs it."""
    detail: str | None
    """More about how it was read, or why it was not."""
    example: str | None
    """Its first value."""


class SkippedRows(Answer):
    """These rows were left out for one reason."""

    reason: str
    """Why they were left out."""
    count: int
    """How many there are."""
    rows: list[int]
    """The first 100 row numbers, as a spreadsheet would show them."""


class FileReport(Answer):
    """This says how a file was read."""

    format: str
    """The format that was detected, such as `shopify`, `woocommerce` or `table`."""
    columns: list[ColumnReport]
    """How each column was read."""
    ignored_columns: list[str]
    """The headers of the columns that were not used."""
    skipped: list[SkippedRows]
    """The rows that were left out."""
    notes: list[str]
    """Sentences about skipped rows, and about anything that had to be guessed."""


class UploadUndoAnswer(EditAnswer):
    """This counts how the catalogue changed."""

    items: int
    """The number of items on the shelf afterwards."""
    added: int
    """The number of items added."""
    removed: int
    """The number of items removed."""
    repriced: int
    """The number of items whose list price or range changed."""


class CatalogAnswer(UploadUndoAnswer, FileReport):
    """This says how a catalogue was read, and what it changed."""

    currency: str | None
    """The currency that the file names, if it names one."""
    with_cost: int
    """The number of items that have a cost."""
    tax_classes: list[str]
    """The items' tax classes, whose rates the setting `tax_classes` gives."""


class LoadedOrders(Answer):
    """This counts what became of the orders of an export."""

    orders: int
    """The number of orders in the file."""
    recorded: int | None = None
    """Those that were added to the shop's totals, or that changed them. A dry run leaves this out."""
    known: int | None = None
    """Those that were already in the totals."""
    too_old: int | None = None
    """Those that were left out, because orders of their day were counted and are no longer kept."""


class OrdersAnswer(EditAnswer, FileReport):
    """This says how an export of orders was read."""

    units: float
    """The units sold in all."""
    items_sold: int
    """The number of items that sold at least once."""
    items: int
    """The number of items on the shelf."""
    totals: LoadedOrders | None = None
    """With `totals=true`, what became of the orders."""


class Problem(Answer):
    """This is an error, in the form of RFC 9457. A refused file may add the fields after `detail`."""

    type: str
    """This is always `about:blank`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    detail: str
    """The cause, with the field or the row that it lies in."""
    doubts: list[str] = Field(default_factory=list)
    """What looks wrong in the file. `force=true` overrides these."""
    headers: list[str] = Field(default_factory=list)
    """The file's headers, if a needed column is missing."""
    suggested_columns: dict[str, str] = Field(default_factory=dict)
    """A suggested mapping from headers to the missing roles."""
    format: str | None = None
    """The format that was detected."""
    columns: list[ColumnReport] = Field(default_factory=list)
    """How each column was read."""
    ignored_columns: list[str] = Field(default_factory=list)
    """The headers of the columns that were not used."""
    skipped: list[SkippedRows] = Field(default_factory=list)
    """The rows that were left out."""
    notes: list[str] = Field(default_factory=list)
    """Sentences about how the file was read."""
