"""The request and the answer of /orders."""

from collections import Counter
from typing import Literal, NotRequired, Self

from pydantic import Field, model_validator
from typing_extensions import TypedDict

from shelfwise.api.storefront.schemas import Quantity, documented
from shelfwise.catalog.fields import MAX_ORDER_LINES, MAX_QUANTITY, Moment, Money, ShelfName, Text
from shelfwise.errors import quoted
from shelfwise.validation import Strict


class OrderLine(Strict):
    """This is one line of an order. An item may be in several."""

    item_id: Text
    """The item's id. An item that the shelf lacks is counted too."""
    quantity: Quantity = 1
    """The units bought."""
    total: Money | None = None
    """What was paid for them after discounts, without tax or shipping. Null means the price then in force."""
    decision_id: Text | None = None
    """The decision that led to this line. Null means that `customer_id` finds it."""


class ReturnedLine(Strict):
    """These are the units of one item that came back."""

    item_id: Text
    """The id of an item of the order."""
    quantity: int = Field(1, ge=0, le=MAX_QUANTITY)
    """The units that came back, which recover their cost."""


class OrderRefund(Strict):
    """This is one refund of an order. It needs an amount, or lines, or both."""

    refund_id: Text
    """An id for the refund, which is unique within the order."""
    amount: Money | None = None
    """The money refunded, without tax or shipping. Null means what was paid for the units."""
    lines: list[ReturnedLine] = Field(default_factory=list, max_length=MAX_ORDER_LINES)
    """The units that came back, if any did."""
    restock: bool = False
    """Whether those units return to stock."""


class OrderRequest(Strict):
    """This is the whole present state of one order."""

    shelf: ShelfName = "default"
    """The shelf's name, or the name of any of its placements."""
    order_id: Text
    """The shop's id for the order."""
    customer_id: Text | None = None
    """The id that /decide was given for this customer. It finds their decisions, and is not stored."""
    status: Literal["placed", "cancelled"] = "placed"
    """A cancelled order leaves the totals, and its units return to stock."""
    placed_at: Moment | None = None
    """When the order was placed. Null means when it was first heard of."""
    updated_at: Moment | None = None
    """When the order last changed, by which its states are ordered. Null means the time of arrival."""
    lines: list[OrderLine] = Field(max_length=MAX_ORDER_LINES)
    """All that was bought."""
    refunds: list[OrderRefund] = Field(default_factory=list, max_length=MAX_ORDER_LINES)
    """All its refunds so far."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if not self.lines and self.status != "cancelled":
            raise ValueError("lines: an order that is not cancelled needs at least 1")
        if self.refunds:
            self._check_refunds()
        return self

    def _check_refunds(self) -> None:
        for refund_id, uses in Counter(refund.refund_id for refund in self.refunds).most_common(1):
            if uses > 1:
                raise ValueError(f"refunds: the refund_id {quoted(refund_id)} is used {uses} times")
        left = Counter[str]()
        for line in self.lines:
            left[line.item_id] += line.quantity
        for refund in self.refunds:
            if refund.amount is None and not refund.lines:
                raise ValueError(f"refunds: {quoted(refund.refund_id)} has neither an amount nor lines")
            for returned in refund.lines:
                left[returned.item_id] -= returned.quantity
                if left[returned.item_id] < 0:
                    raise ValueError(
                        f"refunds: more of {quoted(returned.item_id)} came back than the order has"
                    )


@documented
class OrderResponse(TypedDict):
    """This says what became of an order's state."""

    status: Literal["recorded", "duplicate", "stale"]
    """`duplicate` means that this state was known, and `stale` that a newer one is."""
    decisions: list[str]
    """The ids of the decisions that the order is credited to."""
    unknown_items: list[str]
    """Up to 20 ids in the order that the shelf does not have. They were counted, with no cost."""
    warnings: NotRequired[list[str]]
    """Present if anything about the order needs attention."""
