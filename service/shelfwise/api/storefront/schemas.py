"""The storefront's requests and answers."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from shelfwise.catalog.settings import MAX_OFFER, FeatureValue, Mode, OfferSize, ShelfName, Strict, Text

MAX_BATCH = 1_000


class DecideRequest(Strict):
    shelf: ShelfName = "default"
    request_id: Text | None = Field(None, description="Repeating it returns the same decision.")
    customer_id: Text | None = Field(
        None, description="Keeps a customer on one side of the holdout, and limits their weight."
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


class FeedbackRequest(SeenRequest):
    item_id: Text | None = Field(description="null means no purchase.")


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
    lower_bound: NotRequired[float]
    unknown_items: NotRequired[list[str]]
    clamped_features: NotRequired[list[str]]


class FeedbackResponse(TypedDict):
    status: Literal["recorded", "duplicate", "late"]
    bin: NotRequired[int]
