"""The storefront's requests and answers."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from shelfwise.catalog.fields import MAX_OFFER, MAX_QUANTITY, FeatureValue, Money, OfferSize, ShelfName, Text
from shelfwise.catalog.modes import Mode
from shelfwise.errors import Invalid, quoted
from shelfwise.store.repositories.ledger import PurchaseLine
from shelfwise.validation import Strict

MAX_BATCH = 1_000
Quantity = Annotated[int, Field(ge=1, le=MAX_QUANTITY)]


class DecideRequest(Strict):
    shelf: ShelfName = "default"
    request_id: Text | None = Field(None, description="Repeating it returns the same decision.")
    customer_id: Text | None = Field(
        None, description="Limits a customer's weight, and fixes their own prices and side of the holdout."
    )
    context: dict[Text, FeatureValue | None] | None = None
    candidates: list[str] | None = None  # checked as `Candidates` only if the shelf does not know one
    exclude: list[Text] | None = None
    max_items: OfferSize | None = None
    item_features: dict[str, dict[str, FeatureValue]] | None = None
    baseline: Annotated[list[Text], Field(max_length=MAX_OFFER)] | None = None
    deferred: bool = Field(False, description="Learn from it only once it is seen or reported.")


class Candidates(Strict):
    candidates: list[Text]


class SeenRequest(Strict):
    decision_id: Text


class BasketLine(Strict):
    item_id: Text
    quantity: Quantity = 1
    price: Money | None = Field(None, description="Paid for each, if that was not the price shown.")


class FeedbackRequest(SeenRequest):
    """Give either `item_id` or `items`."""

    item_id: Text | None = Field(None, description="null means no purchase.")
    items: list[BasketLine] | None = Field(None, max_length=10 * MAX_OFFER, description="A basket.")

    def basket(self) -> list[PurchaseLine]:
        """Lines of one item are added up."""
        if self.items is None:
            if "item_id" not in self.model_fields_set:
                raise Invalid("item_id: Field required, unless items gives a basket")
            return [PurchaseLine(self.item_id)] if self.item_id else []
        if self.item_id is not None:
            raise Invalid("items: give it in place of item_id, not beside it")
        lines: dict[str, PurchaseLine] = {}
        for each in self.items:
            _, quantity, price = lines.get(each.item_id, PurchaseLine(each.item_id, 0, each.price))
            if price != each.price:
                raise Invalid(f"items: {quoted(each.item_id)} is given at two prices")
            if quantity + each.quantity > MAX_QUANTITY:
                raise Invalid(f"items: the quantity of {quoted(each.item_id)} is over {MAX_QUANTITY:,}")
            lines[each.item_id] = PurchaseLine(each.item_id, quantity + each.quantity, price)
        return list(lines.values())


class RefundRequest(SeenRequest):
    refund_id: Text = Field(description="A repeat is counted once. Each item of a refund needs its own.")
    item_id: Text
    quantity: Quantity = 1


class PricesRequest(Strict):
    shelf: ShelfName = "default"
    item_ids: list[str] | None = Field(None, description="Left out: every item.")
    customer_id: Text | None = None


class FeedbackBatch(Strict):
    events: list[Any] = Field(max_length=MAX_BATCH, description="Bodies of /feedback, each answered alone.")


class OfferedItem(TypedDict):
    item_id: str
    price: float


class DecideResponse(TypedDict):
    decision_id: str | None
    shelf: str
    offers: list[OfferedItem]
    mode: Mode
    bin: int | None
    model_version: int
    expected_revenue: float
    degraded: bool
    holdout: bool
    paused: NotRequired[bool]
    lower_bound: NotRequired[float]
    unknown_items: NotRequired[list[str]]
    clamped_features: NotRequired[list[str]]


class PricesResponse(TypedDict):
    valid_from: str
    valid_until: str
    currency: str | None
    prices: list[OfferedItem]
    degraded: bool
    unknown_items: NotRequired[list[str]]


class FeedbackResponse(TypedDict):
    status: Literal["recorded", "duplicate", "late"]
    bin: NotRequired[int]
