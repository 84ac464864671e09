"""The types of the fields that users send, and the limit on each."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    AwareDatetime,
    Field,
    GetCoreSchemaHandler,
    StringConstraints,
)
from pydantic_core import CoreSchema, core_schema

from shelfwise.validation import PRINTABLE

MAX_ITEMS = 100_000
MAX_OFFER = 100
MAX_QUANTITY = 10_000
MAX_ORDER_LINES = 1_000
MAX_FEATURES = 512
MAX_TAX_CLASSES = 100
MAX_TEXT = 200
MAX_MONEY = 1e9
MAX_NUMBER = 1e12
MAX_UPLOAD_BYTES = 200 * 2**20
MONEY_DECIMALS = 6
SHELF_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"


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


def _is_plausible(moment: datetime) -> datetime:
    if not 1971 <= moment.year <= 9000:
        raise ValueError("should be a time such as 2026-03-31T14:05:00Z")
    return moment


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
TaxRate = Annotated[float, Field(ge=0, le=1)]
# A strict model would take only JSON text for a time, and stored items are also validated as dictionaries.
Moment = Annotated[AwareDatetime, Field(strict=False), AfterValidator(_is_plausible)]
