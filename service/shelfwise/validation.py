"""Validating users' input against pydantic models, with errors that name the field."""

from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
)
from pydantic_core import ErrorDetails

from shelfwise.errors import Invalid, Malformed, quoted

PRINTABLE = r"^[^\x00-\x1f\x7f]*$"


class Strict(BaseModel):
    """This is the base of all input. It converts no types, and refuses unknown fields."""

    model_config = ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )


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
