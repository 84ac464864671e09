"""Campaigns that the owner has declared. Their sales teach nothing of prices, and they may freeze them."""

from typing import Self

from pydantic import Field, model_validator

from shelfwise.catalog.fields import FeatureValue, Moment, Text
from shelfwise.validation import Strict

MAX_EVENTS = 200
_CLOCK_ERROR_MS = 1_000


class Event(Strict):
    """A campaign, past or planned, such as Black Friday or a newsletter."""

    title: Text | None = None
    """A name for people."""
    starts: Moment
    """When it starts."""
    ends: Moment
    """When it ends."""
    where: dict[Text, FeatureValue] | None = Field(default=None, max_length=8)
    """The feature values that its items have, such as {"brand": "Acme"}. Null means all items."""
    freeze: bool = False
    """Whether its items are sold at the owner's prices meanwhile."""
    frozen: bool = False
    """Whether the freeze is in force now. The server sets this."""

    @property
    def span_ms(self) -> tuple[float, float]:
        return self.starts.timestamp() * 1000, self.ends.timestamp() * 1000

    def as_of(self, now_ms: float) -> Self:
        """Return the event with `frozen` as it is at this time."""
        starts, ends = self.span_ms
        return self.model_copy(update={"frozen": self.freeze and starts <= now_ms < ends})

    def is_due(self, now_ms: float) -> bool:
        """Tell whether the freeze must start or end."""
        # A worker whose clock lags must not take back a freeze that another has just started.
        return all(
            self.as_of(now_ms + lag).frozen != self.frozen for lag in (0, _CLOCK_ERROR_MS * self.frozen)
        )

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.ends <= self.starts:
            raise ValueError("ends is not after starts")
        return self
