"""The storefront's requests and answers."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, NotRequired

from msgspec import json
from pydantic import ConfigDict, Field, SkipValidation, with_config
from typing_extensions import TypedDict

from shelfwise.catalog.fields import MAX_OFFER, MAX_QUANTITY, FeatureValue, Money, OfferSize, ShelfName, Text
from shelfwise.catalog.modes import Mode
from shelfwise.errors import Invalid, quoted
from shelfwise.store.codecs import orders
from shelfwise.validation import Strict

MAX_BATCH = 1_000
# These are the fields that /decide had in the first release. Never add to them.
_FIRST_FIELDS = (
    "shelf",
    "request_id",
    "customer_id",
    "context",
    "candidates",
    "exclude",
    "max_items",
    "item_features",
    "baseline",
)
documented = with_config(ConfigDict(use_attribute_docstrings=True))
Quantity = Annotated[int, Field(ge=1, le=MAX_QUANTITY)]


class DecideRequest(Strict):
    """This asks for an offer. Every field is optional."""

    shelf: ShelfName = "default"
    """The shelf's name."""
    request_id: Text | None = None
    """An id for this visit to a page. Repeating it returns the same decision."""
    customer_id: Text | None = None
    """An id for the customer. It ties their orders to this decision, and fixes their side of the holdout."""
    context: dict[Text, FeatureValue | None] | None = None
    """Values of the customer attributes that the shelf declares."""
    candidates: list[str] | None = None  # checked as `Candidates` only if the shelf does not know one
    """The ids of the only items that may be shown."""
    exclude: list[Text] | None = None
    """The ids of items that must not be shown."""
    max_items: OfferSize | None = None
    """A lower limit on the offer's size than the shelf's."""
    item_features: dict[str, dict[str, FeatureValue]] | None = None
    """For each item's id, feature values that apply to this customer alone."""
    baseline: Annotated[list[Text], Field(max_length=MAX_OFFER)] | None = None
    """The ids of the items that the shop would have shown, for the holdout."""
    deferred: bool = False
    """Whether to learn from this decision only once it is seen or reported."""
    where: dict[Text, Annotated[list[FeatureValue], Field(max_length=1_000)] | FeatureValue] | None = None
    """For each feature, the value that an item must have to be shown, or a list of such values."""
    fill: bool = False
    """Whether to fill every slot, even where a shorter offer would earn more."""

    def fingerprint(self) -> bytes:
        """Encode the request for the hash that tells a retry from another use of its `request_id`.

        The hash is stored, so this must give the same bytes in every release. A field that the first release
        did not have is therefore left out for as long as it has its default value.
        """
        fields = vars(self).copy()
        for name, default in _later_fields(type(self)):
            if fields[name] == default:
                del fields[name]
        return json.encode(fields, order="sorted")


@cache
def _later_fields(model: type[DecideRequest]) -> list[tuple[str, Any]]:
    fields = model.model_fields.items()
    return [
        (name, field.get_default(call_default_factory=True))
        for name, field in fields
        if name not in _FIRST_FIELDS
    ]


class Candidates(Strict):
    """This checks the candidates in full, which is worth the time only if one of them is unknown."""

    candidates: list[Text]


class SeenRequest(Strict):
    """This says that a customer has seen a deferred decision."""

    decision_id: Text
    """The `decision_id` that /decide gave."""


class BasketLine(Strict):
    """This is one item of a basket."""

    item_id: Text
    """The id of an item that was offered, or of another variant of its product."""
    quantity: Quantity = 1
    """The units bought."""
    price: Money | None = None
    """The price paid for each unit, with any tax that prices include, if that was not the price shown."""


class FeedbackRequest(SeenRequest):
    """This reports a decision's outcome. Give either `item_id` or `items`."""

    item_id: Text | None = None
    """The item that was bought, or null for no purchase."""
    items: list[BasketLine] | None = Field(None, max_length=10 * MAX_OFFER)
    """A basket of the offered items."""
    order_id: Text | None = None
    """The purchase's order, so that it counts once if it also comes from other listings or to /orders."""

    def basket(self, stored_id: Callable[[str], str]) -> list[orders.BasketLine]:
        """Return the basket, with the lines of one item at one price added up."""
        if self.items is None:
            return [orders.BasketLine(stored_id(self.item_id), 1)] if self.item_id else []
        quantities = Counter[tuple[str, float | None]]()
        for each in self.items:
            line = stored_id(each.item_id), each.price
            quantities[line] += each.quantity
            if quantities[line] > MAX_QUANTITY:
                raise Invalid(f"items: the quantity of {quoted(each.item_id)} is over {MAX_QUANTITY:,}")
        return [orders.BasketLine(item, quantity, price) for (item, price), quantity in quantities.items()]

    def is_purchase(self) -> bool:
        """Tell whether anything was bought. Refuse a request that does not say, or says it twice."""
        if self.items is None and "item_id" not in self.model_fields_set:
            raise Invalid("item_id: Field required, unless items gives a basket")
        if self.items is not None and self.item_id is not None:
            raise Invalid("items: give it in place of item_id, not beside it")
        return bool(self.items or self.item_id)


class RefundRequest(SeenRequest):
    """This refunds units of one item of a purchase, or an amount of money, or both."""

    refund_id: Text
    """An id for the refund, so that a repeat counts once. Each item needs its own."""
    item_id: Text | None = None
    """The item that came back, if any did."""
    quantity: Quantity = 1
    """The units that came back."""
    amount: Money | None = None
    """The money refunded, without tax or shipping. Null means what was paid for the units."""

    def refund(self, stored_id: Callable[[str], str]) -> orders.Refund:
        if self.item_id is None and (self.amount is None or self.quantity != 1):
            raise Invalid("item_id: Field required, unless the refund is only an amount")
        lines = (orders.OrderLine(stored_id(self.item_id), self.quantity),) if self.item_id else ()
        amount = None if self.amount is None else orders.micros(self.amount)
        return orders.Refund(orders.refund_key(self.refund_id), amount, lines)


class PricesRequest(Strict):
    """This asks for the prices that hold now."""

    shelf: ShelfName = "default"
    """The shelf's name."""
    item_ids: list[str] | None = None
    """The items to price. Null means all of them."""
    customer_id: Text | None = None
    """The customer, for a shelf whose pricing is `per_customer`."""


class FeedbackBatch(Strict):
    """This reports many outcomes at once."""

    # Each event is validated by itself later, so that one bad event does not refuse the others.
    events: list[SkipValidation[FeedbackRequest]] = Field(max_length=MAX_BATCH)
    """Bodies of /feedback, each of which is answered separately."""


@documented
class OfferedItem(TypedDict):
    """This is an item with its price."""

    item_id: str
    """The item's id."""
    price: float
    """Its price."""


@documented
class DecideResponse(TypedDict):
    """This is an offer."""

    decision_id: str | None
    """The id to send with feedback, or null if nothing was recorded."""
    shelf: str
    """The shelf's name."""
    offers: list[OfferedItem]
    """The items and prices, in the order to show them. There may be fewer than the limit, or none."""
    mode: Mode
    """The shelf's mode."""
    bin: int | None
    """The bin that the outcome will be learned in, or null in a degraded answer."""
    model_version: int
    """The version of the model that decided."""
    expected_revenue: float
    """The offer's expected revenue under that model, without tax."""
    degraded: bool
    """True if Redis could not be reached. Show the offer, and send no feedback."""
    holdout: bool
    """True if this is the shop's own offer, served for the holdout."""
    paused: NotRequired[bool]
    """Present and true while the shelf is paused."""
    lower_bound: NotRequired[float]
    """In the mode `pessimistic`, the lower confidence bound on the offer's value."""
    unknown_items: NotRequired[list[str]]
    """Up to 20 ids in the request that the shelf does not have. They were skipped."""
    unknown_context: NotRequired[list[str]]
    """Up to 20 attributes in `context` whose name or value is not declared. They count as unknown."""
    clamped_features: NotRequired[list[str]]
    """The features in `item_features` that were far out of range."""


@documented
class PricesResponse(TypedDict):
    """These are the prices that hold now."""

    valid_from: str
    """When the present period began, in ISO 8601."""
    valid_until: str
    """When it ends."""
    currency: str | None
    """The shelf's currency."""
    prices: list[OfferedItem]
    """The prices, in the order asked for."""
    degraded: bool
    """True if Redis could not be reached, so that a recent edit may be missing."""
    unknown_items: NotRequired[list[str]]
    """Up to 20 ids in the request that the shelf does not have. They were skipped."""


@documented
class FeedbackResponse(TypedDict):
    """This says what became of a report."""

    status: Literal["recorded", "duplicate", "late"]
    """This says how a report was taken.

    `duplicate` means that it was counted before. `late` means that it came after the wait, and is not learned
    from.
    """
    bin: NotRequired[int]
    """The bin that an outcome will be learned in."""
    warnings: NotRequired[list[str]]
    """Present if a price paid was far from the price shown. It was counted as given."""


@documented
class EventResult(TypedDict):
    """This says what became of one event of a batch."""

    status: Literal["recorded", "duplicate", "late", "error"]
    """What /feedback would have answered, or `error`."""
    bin: NotRequired[int]
    """The bin that the outcome will be learned in."""
    warnings: NotRequired[list[str]]
    """The warnings that /feedback would have given."""
    code: NotRequired[int]
    """For an error, the HTTP status that /feedback would have given."""
    detail: NotRequired[str]
    """For an error, its cause."""


@documented
class BatchResponse(TypedDict):
    """These are the results of a batch."""

    results: list[EventResult]
    """One result for each event, in order."""
