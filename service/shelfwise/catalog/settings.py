"""A shelf's settings. Each is declared here once, with its type, default, description and consequences."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Annotated, Any, Literal, Self

from iso4217 import Currency
from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from shelfwise.catalog.events import MAX_EVENTS, Event
from shelfwise.catalog.fields import (
    MAX_FEATURES,
    MAX_NUMBER,
    MAX_OFFER,
    MAX_TAX_CLASSES,
    MONEY_DECIMALS,
    FeatureValue,
    Money,
    Names,
    Number,
    OfferSize,
    Price,
    ShelfName,
    TaxRate,
    Text,
)
from shelfwise.catalog.local_time import is_timezone
from shelfwise.catalog.modes import MODES, Mode, ModeSpec
from shelfwise.validation import Strict

CURRENCIES = {each.value for each in Currency}
_SHOP_HOLD_PERIODS = 7
_WEEK_SECONDS = 7 * 86_400


class Affects(Enum):
    """This marks a setting with the work that changing it causes. An unmarked setting causes none."""

    ARRAYS = auto()  # the shelf's arrays are built again from all its items
    LISTED_PRICES = auto()  # any listed price may move, so the changes are added to the price history
    BINS = auto()  # SupCB's bins start again
    EXPERIMENT = auto()  # the comparison with the holdout starts again
    PLACEMENTS = auto()  # the shelf's placements take its value


class Range(Strict):
    """This is the range of a number."""

    min: Number
    """The lowest value."""
    max: Number
    """The highest value."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class PriceRange(Strict):
    """These are the limits on prices, as shares of list price."""

    min: float = Field(ge=0, le=1)
    """The lowest price, such as 0.85."""
    max: float = Field(ge=1, le=10)
    """The highest price, such as 1.15."""


class ScopedPriceRange(PriceRange):
    """This is the price range of the items that have certain feature values."""

    where: dict[Text, FeatureValue] = Field(min_length=1, max_length=8)
    """The values that an item must have, such as {"brand": "Acme"}."""


class Settings(Strict):
    """These are a shelf's settings."""

    max_items: OfferSize
    """The most items in an offer."""
    mode: Annotated[Mode, Affects.BINS] = "supcb"
    """The policy that chooses the offers."""
    objective: Annotated[Literal["revenue", "profit"], Affects.ARRAYS] = "revenue"
    """What to maximise. `profit` needs costs or `assumed_margin`. `revenue` usually lowers prices."""
    assumed_margin: Annotated[
        Annotated[float, Field(gt=0, le=1)] | None, Affects.ARRAYS, Affects.PLACEMENTS
    ] = None
    """The gross margin of the items that have no `cost`, as a share of the list price without tax."""
    features: Annotated[Names | None, Affects.ARRAYS] = None
    """The features that affect taste. Null means all that the items have."""
    price_features: Annotated[Names | None, Affects.ARRAYS] = None
    """The features that affect price sensitivity. Null means the same as `features`."""
    item_effects: bool | None = None
    """Whether to learn each item's own appeal and price sensitivity. Null means true."""
    item_sensitivities: bool | None = None
    """Whether to learn each item's own sensitivity. Null means true, unless `price_features` is empty."""
    position_effects: bool = True
    """Whether to learn what each slot is worth. Set it to false if you reorder the offered items."""
    period_effects: bool = True
    """Whether to learn how overall demand changes over time."""
    feature_ranges: Annotated[dict[Text, Range], Affects.ARRAYS] = Field(
        default_factory=dict, max_length=MAX_FEATURES
    )
    """The range of each numeric feature whose first values do not show it."""
    context: Annotated[dict[Text, Range | Annotated[Names, Field(min_length=1)]] | None, Affects.ARRAYS] = (
        Field(default=None, max_length=64)
    )
    """The customer attributes that requests may send, each with its range or its list of categories."""
    columns: dict[
        Literal["catalog", "history", "orders"], Annotated[dict[Text, Text], Field(max_length=MAX_FEATURES)]
    ] = Field(default_factory=dict)
    """For each kind of file, the remembered mapping from headers to roles."""
    price_scale: Annotated[Literal["relative", "absolute"], Affects.ARRAYS] = "relative"
    """Whether shoppers react to price ÷ list price, or to the amount. It cannot change once in use."""
    pricing: Annotated[
        Literal["per_decision", "posted", "per_customer"], Affects.LISTED_PRICES, Affects.EXPERIMENT
    ] = "per_decision"
    """Whether a price is set for each decision, is the same for everyone, or is fixed for each customer."""
    price_scope: Annotated[Literal["listing", "shop"], Affects.ARRAYS, Affects.PLACEMENTS] = "listing"
    """Whether posted prices are learned from and chosen for this listing, or all of the shop's orders."""
    price_by_group: Annotated[bool, Affects.LISTED_PRICES] = False
    """Whether a price list gives the items of a `group` the same ratio to their list prices."""
    price_approval: Annotated[Literal["automatic", "manual", "propose_only"], Affects.LISTED_PRICES] = (
        "automatic"
    )
    """Under `manual`, the next posted list applies only if approved. Under `propose_only`, none does."""
    exact_list_prices: Annotated[bool, Affects.LISTED_PRICES] = False
    """Whether an item that is new or has a new list price is sold at exactly that, until the next list."""
    price_hold_periods: Annotated[int, Field(ge=1, le=366)] | None = None
    """The fewest periods between two changes of a price by a list. Null means 1, but in a shop it means 7,
    or as many as make a week if that is fewer."""
    events: Annotated[dict[Text, Event], Affects.ARRAYS, Affects.PLACEMENTS] = Field(
        default_factory=dict, max_length=MAX_EVENTS
    )
    """The owner's campaigns, by id. A PUT of the shelf that leaves this out keeps them."""
    price_test_budget: float = Field(default=0.01, ge=0, le=0.05)
    """The most that a shop's price tests may be expected to cost, as a share of 60 periods' earnings."""
    category_feature: Annotated[Text, Affects.ARRAYS] = "category"
    """The feature whose values divide a shop's items into categories of substitutes."""
    category_holdout: Annotated[float, Affects.LISTED_PRICES] = Field(default=0.0, ge=0, le=0.5)
    """The share of a shop's categories that keep list prices at any time, to measure the gain from prices."""
    price_period_seconds: float = Field(default=86_400.0, ge=1, le=366 * 86_400)
    """How long one price list applies."""
    price_period_offset_seconds: float = Field(default=0.0, ge=-366 * 86_400, le=366 * 86_400)
    """Periods start this long after a multiple of their length since 1970, by the clock of `timezone`."""
    timezone: Annotated[str, Affects.PLACEMENTS] = "UTC"
    """An IANA name, such as Europe/Berlin. It sets when price periods and days begin."""
    catalog_from: Annotated[ShelfName | None, Affects.ARRAYS] = None
    """Another shelf, whose items, stock, prices and orders this one shares as its placement."""
    max_price_change: Annotated[Annotated[float, Field(gt=0, le=1)] | None, Affects.LISTED_PRICES] = None
    """The largest move of a price from one period to the next, as a share of the earlier price."""
    prices_from: Annotated[ShelfName | None, Affects.LISTED_PRICES] = None
    """Another shelf, whose prices apply to the items that the two share."""
    price_range: Annotated[PriceRange | None, Affects.ARRAYS, Affects.PLACEMENTS] = None
    """The limits for items that lack a `min_price` or a `max_price`."""
    price_ranges: Annotated[list[ScopedPriceRange], Affects.ARRAYS, Affects.PLACEMENTS] = Field(
        default_factory=list, max_length=200
    )
    """Limits that replace `price_range` for a category, a brand or the like. The last that matches counts."""
    price_step: Annotated[Price | None, Affects.ARRAYS, Affects.PLACEMENTS] = None
    """The distance between allowed prices. Null means the currency's smallest unit, or what the ending needs.
    """
    price_ending: Annotated[Money, Affects.ARRAYS, Affects.PLACEMENTS] = 0.0
    """Prices are this plus a multiple of the step, so 0.99 gives 18.99 and 19.99."""
    min_margin: Annotated[
        Annotated[float, Field(ge=0, le=1_000)] | None, Affects.ARRAYS, Affects.PLACEMENTS
    ] = None
    """No price, without its tax, is below cost × (1 + this)."""
    tax_rate: Annotated[TaxRate, Affects.ARRAYS, Affects.PLACEMENTS] = 0.0
    """The rate of the tax that prices include, such as 0.19. Revenue, profit and margins are without it."""
    tax_classes: Annotated[dict[Text, TaxRate], Affects.ARRAYS, Affects.PLACEMENTS] = Field(
        default_factory=dict, max_length=MAX_TAX_CLASSES
    )
    """The rate for each `tax_class` of items that differs from `tax_rate`."""
    currency: Annotated[str | None, Affects.ARRAYS, Affects.PLACEMENTS] = None
    """An ISO 4217 code, such as EUR."""
    max_per_group: OfferSize = 1
    """The most items of one `group` in an offer."""
    paused: Annotated[bool, Affects.LISTED_PRICES] = False
    """While this is true, everyone gets the shop's own offer at list price."""
    refund_window_days: float = Field(default=60.0, ge=0, le=366)
    """How long a purchase can be refunded."""
    min_price_sensitivity: Annotated[float, Field(ge=1e-12, le=1e6)] | None = None
    """An item with a lower estimated sensitivity is priced as if it had this one."""
    missing_feedback: Literal["no_purchase", "ignore"] = "no_purchase"
    """Whether a decision that gets no feedback is learned as no purchase, or is ignored."""
    feedback_wait_seconds: float = Field(default=1800, ge=1, le=30 * 86_400)
    """How long a decision waits for feedback."""
    hold_when_silent: bool = True
    """Whether to stop learning when purchases suddenly stop arriving."""
    max_views_per_customer: Annotated[int, Field(ge=1, le=MAX_NUMBER)] | None = 30
    """The most views a day that are learned from for one `customer_id`. Null means no limit."""
    half_life: Annotated[float, Field(ge=10, le=MAX_NUMBER)] | None = None
    """The number of later customers after which an outcome's weight has halved. Null means never."""
    holdout: Annotated[float, Affects.LISTED_PRICES, Affects.EXPERIMENT] = Field(default=0, ge=0, le=1)
    """The share of customers, or of periods under posted prices, that get the shop's own offer."""
    baseline: Annotated[list[Text], Field(max_length=MAX_OFFER)] | None = None
    """The ids of the items in the shop's own offer."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """A seed that makes one worker's random choices repeatable."""
    sampler: Literal["laplace", "mcmc"] = "laplace"
    """How the mode `thompson` draws from the posterior."""
    search: Annotated[Literal["sampled", "exhaustive"], Affects.ARRAYS, Affects.BINS] = "sampled"
    """`exhaustive` runs the paper's form of SupCB over every offer. It is for study only."""
    width: Annotated[Literal["tight", "itemwise"], Affects.BINS] = "tight"
    """How SupCB measures uncertainty: by the offer's own standard error, or item by item as in the paper."""
    tolerance: float = Field(default=0.002, ge=0.001, le=1)
    """SupCB stops exploring when no other offer is likely to add this share to the best offer's value."""
    confidence: float = Field(default=0.95, ge=0.5, le=0.999999)
    """The confidence level of the intervals in the mode `pessimistic`."""

    def differs_from(self, other: Mapping[str, Any], affects: Affects) -> bool:
        """Tell whether `other` gives another value to any setting that has this mark."""
        return any(other.get(name, value) != value for name, value in self.marked(affects).items())

    def marked(self, affects: Affects) -> dict[str, Any]:
        """Return the settings that have this mark."""
        names = {name for name, field in Settings.model_fields.items() if affects in field.metadata}
        return self.model_dump(include=names)

    @property
    def leader(self) -> str | None:
        """Name the shelf whose prices this one follows."""
        return self.catalog_from or self.prices_from

    @property
    def mode_spec(self) -> ModeSpec:
        return MODES[self.mode]

    @property
    def has_item_tastes(self) -> bool:
        return self.item_effects is not False

    @property
    def has_item_sensitivities(self) -> bool:
        wanted = self.price_features != [] if self.item_sensitivities is None else self.item_sensitivities
        return self.has_item_tastes and wanted

    @property
    def effects(self) -> tuple[bool, ...]:
        """Return which kinds of effect the model has."""
        return self.has_item_tastes, self.has_item_sensitivities, self.position_effects, self.period_effects

    @property
    def has_price_lists(self) -> bool:
        return self.pricing != "per_decision"

    @property
    def prices_for_shop(self) -> bool:
        """Tell whether `price_scope: shop` applies. It needs posted prices that are the shelf's own."""
        return self.price_scope == "shop" and self.pricing == "posted" and not self.leader

    @property
    def hold_periods(self) -> int:
        """Return `price_hold_periods` with its default filled in."""
        usual = min(_SHOP_HOLD_PERIODS, math.ceil(_WEEK_SECONDS / self.price_period_seconds))
        return self.price_hold_periods or (usual if self.prices_for_shop else 1)

    @property
    def needs_approval(self) -> bool:
        return self.price_approval != "automatic" and self.pricing == "posted"

    @property
    def only_proposes(self) -> bool:
        """Tell whether posted lists are drawn to be read, and never apply."""
        return self.price_approval == "propose_only" and self.pricing == "posted"

    @property
    def refund_window_ms(self) -> int:
        return round(self.refund_window_days * 86_400_000)

    @property
    def minor_unit(self) -> float:
        """Return the currency's smallest unit."""
        decimals = Currency(self.currency).exponent if self.currency else None
        return round(10.0 ** -(2 if decimals is None else decimals), MONEY_DECIMALS)

    @property
    def step(self) -> float:
        """Return `price_step` with its default filled in. For an ending of 0.99, the default is 1."""
        if self.price_step is not None:
            return self.price_step
        above_ending = math.floor(math.log10(self.price_ending)) + 1 if self.price_ending else -MONEY_DECIMALS
        return max(self.minor_unit, round(10.0**above_ending, MONEY_DECIMALS))

    @field_validator("price_step", "price_ending")
    @classmethod
    def _is_money(cls, amount: float | None) -> float | None:
        if amount is not None and round(amount, MONEY_DECIMALS) != amount:
            raise ValueError(f"it has more than {MONEY_DECIMALS} decimals")
        return amount

    @field_validator("events")
    @classmethod
    def _in_order(cls, events: dict[str, Event]) -> dict[str, Event]:
        """Sort events by id, since a shelf's arrays refer to them by their places."""
        return dict(sorted(events.items()))

    @field_validator("currency")
    @classmethod
    def _is_currency(cls, code: str | None) -> str | None:
        if code is not None and code not in CURRENCIES:
            raise ValueError("should be an ISO 4217 code in capitals, such as USD or EUR")
        return code

    @field_validator("timezone")
    @classmethod
    def _is_timezone(cls, name: str) -> str:
        if not is_timezone(name):
            raise ValueError("should be an IANA name, such as UTC or Europe/Berlin")
        return name

    @model_validator(mode="after")
    def _has_one_leader(self) -> Self:
        if self.catalog_from and self.prices_from not in (None, self.catalog_from):
            raise ValueError("prices_from: a placement takes its prices from the shelf of catalog_from")
        return self

    @model_validator(mode="after")
    def _search_suits_pricing(self) -> Self:
        if self.search == "exhaustive" and (self.has_price_lists or self.leader):
            raise ValueError(
                "search: 'exhaustive' prices each decision alone, so it takes neither another pricing than "
                "'per_decision' nor prices_from or catalog_from"
            )
        return self
