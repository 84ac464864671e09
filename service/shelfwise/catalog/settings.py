"""What a user says of a shelf, and the bound on every number in it."""

import math
from typing import Annotated, Any, Literal, Self, TypeVar

from iso4217 import Currency
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    StringConstraints,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import CoreSchema, ErrorDetails, core_schema

from shelfwise.errors import Invalid, Malformed, quoted

MAX_ITEMS = 100_000
MAX_OFFER = 100
MAX_QUANTITY = 10_000
MAX_FEATURES = 512
MAX_TEXT = 200
MAX_MONEY = 1e9
MAX_NUMBER = 1e12
MAX_UPLOAD_BYTES = 200 * 2**20
MONEY_DECIMALS = 6
SHELF_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
PRINTABLE = r"^[^\x00-\x1f\x7f]*$"
_CURRENCIES = {each.value for each in Currency}


class _NumberOrText:
    """This reports a bad feature value once, rather than once for each type that it might have had."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.custom_error_schema(
            handler(source),
            custom_error_type="feature_value",
            custom_error_message=(
                f"should be a finite number within ±{MAX_NUMBER:g}, a boolean, "
                f"or text of 1 to {MAX_TEXT} printable characters"
            ),
        )


ShelfName = Annotated[str, StringConstraints(pattern=SHELF_NAME)]
Text = Annotated[str, StringConstraints(min_length=1, max_length=MAX_TEXT, pattern=PRINTABLE)]
Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER)]
Money = Annotated[float, Field(ge=0, le=MAX_MONEY)]
Price = Annotated[float, Field(ge=10**-MONEY_DECIMALS, le=MAX_MONEY)]
Units = Annotated[float, Field(ge=0, le=MAX_NUMBER)]
Stock = Annotated[int, Field(ge=0, le=MAX_NUMBER)]
OfferSize = Annotated[int, Field(ge=1, le=MAX_OFFER)]
FeatureValue = Annotated[Number | bool | Text, Field(union_mode="left_to_right"), _NumberOrText()]
Names = Annotated[list[Text], Field(max_length=MAX_FEATURES)]
Mode = Literal["supcb", "thompson", "ucb", "pessimistic"]


class Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)


class Range(Strict):
    min: Number
    max: Number

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class PriceRange(Strict):
    """As shares of list price."""

    min: float = Field(ge=0, le=1)
    max: float = Field(ge=1, le=10)


class Item(Strict):
    id: Text
    title: Text | None = Field(default=None, description="For people. It is never a feature.")
    price: Price = Field(description="The list price.")
    min_price: Money | None = None
    max_price: Money | None = None
    cost: Money | None = None
    pinned: bool = False
    available: bool = True
    stock: Stock | None = Field(default=None, description="Units left. Left out, it is not tracked.")
    group: Text | None = Field(default=None, description="An offer holds at most `max_per_group` of one.")
    recent_sales: Units | None = Field(default=None, description="Units sold lately, over any one period.")
    features: dict[Text, FeatureValue | None] = Field(default_factory=dict, max_length=MAX_FEATURES)
    origin: dict[Text, Annotated[str, StringConstraints(max_length=1_000)]] | None = Field(
        default=None, max_length=16, description="From a shop's export: how its import finds the item."
    )

    @property
    def is_sellable(self) -> bool:
        return self.available and self.stock != 0

    @model_validator(mode="after")
    def _price_is_in_range(self) -> Self:
        if self.min_price is not None and self.min_price > self.price:
            raise ValueError(f"min_price {self.min_price} is above price {self.price}")
        if self.max_price is not None and self.max_price < self.price:
            raise ValueError(f"max_price {self.max_price} is below price {self.price}")
        return self


class ItemEdit(Strict):
    """Fields that are left out stay as they are; `features` is merged into the item's."""

    title: Text | None = None
    price: Price | None = None
    min_price: Money | None = None
    max_price: Money | None = None
    cost: Money | None = None
    pinned: bool | None = None
    available: bool | None = None
    stock: Stock | None = None
    group: Text | None = None
    recent_sales: Units | None = None
    features: dict[Text, FeatureValue | None] | None = None


class ItemChange(ItemEdit):
    id: Text


class ItemsEdit(Strict):
    """All of it is done, or none. No id may be named twice."""

    add: list[Item] = Field(default_factory=list, max_length=MAX_ITEMS)
    change: list[ItemChange] = Field(default_factory=list, max_length=MAX_ITEMS)
    remove: list[Text] = Field(default_factory=list, max_length=MAX_ITEMS)


class Settings(Strict):
    max_items: OfferSize
    mode: Mode = "supcb"
    objective: Literal["revenue", "profit"] = "revenue"
    features: Names | None = None
    price_features: Names | None = None
    item_effects: bool | None = None
    item_sensitivities: bool | None = None
    position_effects: bool = True
    period_effects: bool = True
    feature_ranges: dict[Text, Range] = Field(default_factory=dict, max_length=MAX_FEATURES)
    context: dict[Text, Range | Annotated[Names, Field(min_length=1)]] | None = Field(
        default=None, max_length=64
    )
    columns: dict[
        Literal["catalog", "history", "orders"], Annotated[dict[Text, Text], Field(max_length=MAX_FEATURES)]
    ] = Field(default_factory=dict, description="For each kind of file, from its headers to their roles.")
    price_scale: Literal["relative", "absolute"] = "relative"
    pricing: Literal["per_decision", "posted", "per_customer"] = "per_decision"
    price_period_seconds: float = Field(default=86_400.0, ge=1, le=366 * 86_400)
    price_period_offset_seconds: float = Field(default=0.0, ge=-366 * 86_400, le=366 * 86_400)
    max_price_change: Annotated[float, Field(gt=0, le=1)] | None = None
    prices_from: ShelfName | None = None
    price_range: PriceRange | None = None
    price_step: Price | None = Field(default=None, description="By default, the currency's smallest unit.")
    price_ending: Money = 0.0
    min_margin: Annotated[float, Field(ge=0, le=1_000)] | None = None
    currency: str | None = Field(default=None, description="An ISO 4217 code.")
    max_per_group: OfferSize = 1
    paused: bool = False
    refund_window_days: float = Field(default=60.0, ge=0, le=366)
    min_price_sensitivity: Annotated[float, Field(ge=1e-12, le=1e6)] | None = None
    missing_feedback: Literal["no_purchase", "ignore"] = "no_purchase"
    feedback_wait_seconds: float = Field(default=1800, ge=1, le=30 * 86_400)
    hold_when_silent: bool = True
    max_views_per_customer: Annotated[int, Field(ge=1, le=MAX_NUMBER)] | None = 30
    half_life: Annotated[float, Field(ge=10, le=MAX_NUMBER)] | None = None
    holdout: float = Field(default=0, ge=0, le=1)
    baseline: Annotated[list[Text], Field(max_length=MAX_OFFER)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    sampler: Literal["laplace", "mcmc"] = "laplace"
    search: Literal["sampled", "exhaustive"] = "sampled"
    width: Literal["tight", "itemwise"] = "tight"
    tolerance: float = Field(default=0.002, ge=0.001, le=1)
    confidence: float = Field(default=0.95, ge=0.5, le=0.999999)

    @property
    def has_item_tastes(self) -> bool:
        return self.item_effects is not False

    @property
    def has_item_sensitivities(self) -> bool:
        wanted = self.price_features != [] if self.item_sensitivities is None else self.item_sensitivities
        return self.has_item_tastes and wanted

    @property
    def effects(self) -> tuple[bool, ...]:
        return self.has_item_tastes, self.has_item_sensitivities, self.position_effects, self.period_effects

    @property
    def has_price_lists(self) -> bool:
        return self.pricing != "per_decision"

    @property
    def refund_window_ms(self) -> int:
        return round(self.refund_window_days * 86_400_000)

    @property
    def minor_unit(self) -> float:
        decimals = Currency(self.currency).exponent if self.currency else None
        return round(10.0 ** -(2 if decimals is None else decimals), MONEY_DECIMALS)

    @property
    def step(self) -> float:
        """`price_step`, with its default filled in: for an ending of 0.99 that is 1."""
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

    @field_validator("currency")
    @classmethod
    def _is_currency(cls, code: str | None) -> str | None:
        if code is not None and code not in _CURRENCIES:
            raise ValueError("should be an ISO 4217 code in capitals, such as USD or EUR")
        return code

    @model_validator(mode="after")
    def _search_suits_pricing(self) -> Self:
        if self.search == "exhaustive" and (self.has_price_lists or self.prices_from):
            raise ValueError(
                "search: 'exhaustive' prices each decision alone, so it takes neither another pricing than "
                "'per_decision' nor prices_from"
            )
        return self


class _Resent(Settings):
    warnings: list[str] | None = Field(
        None, exclude=True, description="Ignored, so an answer can be sent back."
    )


class SettingsEdit(_Resent):
    """Fields that are left out stay as they are, whatever their defaults."""

    max_items: OfferSize | None = None  # type: ignore[assignment]


class RollbackRequest(Strict):
    checkpoint: Text | int = Field(union_mode="left_to_right")


class ShelfSpec(_Resent):
    items: list[Item] = Field(
        default_factory=list, max_length=MAX_ITEMS, description="Left out, the shelf keeps those that it has."
    )

    def settings(self) -> Settings:
        return Settings.model_validate({name: getattr(self, name) for name in Settings.model_fields})


ModelType = TypeVar("ModelType", bound=BaseModel)


def parse(model: type[ModelType], document: bytes | dict[str, Any]) -> ModelType:
    """Validate JSON text or a dictionary. An error names the field and never repeats the input."""
    try:
        if isinstance(document, bytes):
            return model.model_validate_json(document)
        return model.model_validate(document)
    except ValidationError as error:
        problems = error.errors(include_url=False, include_input=False)
        kind = Malformed if problems[0]["type"] == "json_invalid" else Invalid
        more = f"; and {len(problems) - 3} more" if len(problems) > 3 else ""
        raise kind("; ".join(map(_describe, problems[:3])) + more) from None


def _describe(problem: ErrorDetails) -> str:
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        message = "unknown field"
    elif problem.get("ctx", {}).get("pattern") == PRINTABLE:
        message = "holds a control character"
    path = "".join(
        f".{part}"
        if isinstance(part, str) and part.isidentifier() and len(part) < 60
        else f"[{quoted(part)}]"
        for part in problem["loc"]
        if not str(part).startswith(("function-", "list["))  # pydantic's names for the arms of a union
    )
    return f"{path.removeprefix('.')}: {message}" if path else message
