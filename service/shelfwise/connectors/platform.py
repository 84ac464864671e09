"""The interface between the sync and one kind of shop. Times are by the shop's clock, in ms since 1970."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from shelfwise.errors import Invalid
from shelfwise.store.codecs.connection import Fault, Overrides

Record = TypeVar("Record")
Versions = Mapping[str, int]  # by id, the `changed_ms` of what has been read already


class ShopError(Invalid):
    """The shop did not do what was asked. The message is for the merchant, and holds no key."""

    def __init__(self, fault: Fault, message: str, retry_seconds: float = 0) -> None:
        super().__init__(message)
        self.fault = fault
        self.retry_seconds = retry_seconds  # for how long the shop has asked to be left alone


class Credentials(NamedTuple):
    """These open the shop's API."""

    key: str
    secret: str


class Patience(NamedTuple):
    """This is how long a request may take, and the pause before its first retry."""

    timeout_seconds: float
    retry_seconds: float


class ShopSettings(NamedTuple):
    """This is what applies to the whole shop."""

    name: str
    settings: dict[str, Any]  # the shelf's `currency` and `tax_rate`, and its `timezone` if the shop says
    price_decimals: int
    basis: object  # if this changes, any item may be described differently, so all are read again


class Prices(NamedTuple):
    """These are an item's two price fields, as the shop writes them. An empty text is no price."""

    regular: str
    sale: str


class PriceState(NamedTuple):
    """This is all that a write changes of an item."""

    prices: Prices
    overrides: Overrides  # as they are recorded in the shop, beside the prices
    charged: float | None  # what a customer pays now
    changed_ms: int


class ShopItem(NamedTuple):
    """This is anything in the shop that has price fields."""

    id: str
    product_id: str
    state: PriceState
    sale_starts_ms: int | None
    sale_ends_ms: int | None
    stock: int | None
    fields: dict[str, Any] | None  # the other fields of the shelf's item, or None if it must not be priced


class Product(NamedTuple):
    """A product is read together with all of its variants."""

    id: str
    changed_ms: int
    items: Sequence[ShopItem] | None  # none if it has been deleted, and None if it could not be read
    problem: str | None = None


class PriceWrite(NamedTuple):
    """This gives an item new prices, with the record of what they replace."""

    item: ShopItem
    prices: Prices
    overrides: Overrides


class ShopOrder(NamedTuple):
    """This is the present state of one order."""

    id: str
    changed_ms: int
    request: dict[str, Any] | None  # the body for /orders without the shelf, or None if it could not be read
    placed_ms: int = 0
    currency: str | None = None
    is_void: bool = False  # it is unpaid or in the trash, and matters only if it has been counted before

    @property
    def item_ids(self) -> list[str]:
        return [line["item_id"] for line in self.request["lines"]] if self.request else []


class Page(NamedTuple, Generic[Record]):
    """These are the new records of one page, with the progress of the whole listing."""

    records: list[Record]
    done: int
    total: int


class Platform(Protocol):
    """This speaks to one shop. Every method that waits may raise `ShopError`."""

    def __init__(self, address: str, credentials: Credentials, patience: Patience) -> None:
        """Check the form of the credentials, without any request."""

    def now_ms(self) -> int:
        """Return the shop's time. It is never ahead, and at most about a second behind."""

    async def settings(self) -> ShopSettings:
        """Read the shop's settings. This is called before any product is read."""

    def products(self, since_ms: int | None, known: Versions) -> AsyncIterator[Page[Product]]:
        """List the products that have changed since this time, or all of them, with those in the trash."""

    async def products_by_id(self, ids: Sequence[str]) -> list[Product]:
        """Read each of these products, even if it has been deleted."""

    def batches(self, items: Sequence[ShopItem]) -> Iterator[list[ShopItem]]:
        """Divide items into groups that can each be written by one request."""

    async def write_prices(self, writes: Sequence[PriceWrite]) -> dict[str, PriceState | str]:
        """Write one batch. Return each item's new state, or why it was refused."""

    def orders(
        self, placed_from_ms: int, since_ms: int | None, known: Versions
    ) -> AsyncIterator[Page[ShopOrder]]:
        """List the orders from this time on that have changed since the other time, or all of them."""

    async def subscribe(self, url: str) -> None:
        """Have the shop send signed orders to this address, also if it has stopped doing so."""

    async def unsubscribe(self, url: str) -> None:
        """Delete the webhooks for this address."""

    async def order_in_webhook(self, headers: Mapping[str, str], body: bytes) -> ShopOrder | None:
        """Return the order, or None for a test message. Raise `Unauthorized` if the signature is wrong."""

    async def close(self) -> None:
        """Close any open connections."""
