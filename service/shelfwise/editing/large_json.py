"""Parsing long JSON lists one item at a time, so that a bad body is refused early and cheaply."""

from collections import Counter
from typing import Any, get_args

from msgspec import UNSET, DecodeError, Raw, ValidationError, defstruct, json
from pydantic import BaseModel

from shelfwise.catalog.fields import MAX_ITEMS
from shelfwise.errors import Invalid, Malformed, TooLarge
from shelfwise.validation import ModelType, parse

_SMALL_BYTES = 2**18
_MAX_FIELD_BYTES = 2**25


def parse_large(model: type[ModelType], document: bytes) -> ModelType:
    """Do what `parse` does, within a bounded amount of memory for each field."""
    if len(document) <= _SMALL_BYTES:
        return parse(model, document)
    kinds = {name: _member_of(field.annotation) for name, field in model.model_fields.items()}
    lists = {kind: name for name, kind in kinds.items() if kind}
    counts = Counter[str]()

    def checked(kind: type[BaseModel], value: Any) -> BaseModel:
        name = lists[kind]
        if (index := counts[name]) == MAX_ITEMS:
            raise Invalid(f"{name}: the list should have at most {MAX_ITEMS} items")
        counts[name] += 1
        try:
            return parse(kind, value)
        except Invalid as error:
            raise Invalid(f"{name}[{index}]: {error}") from None

    fields = [(name, list[kind] if kind else Raw, UNSET) for name, kind in kinds.items()]  # type: ignore[valid-type]
    try:
        found = json.decode(
            document, type=defstruct("Body", fields, forbid_unknown_fields=True), dec_hook=checked
        )
        given = {name: _value(name, value) for name in kinds if (value := getattr(found, name)) is not UNSET}
    except ValidationError as error:
        raise Invalid(str(error)[:200]) from None
    except (DecodeError, RecursionError, UnicodeError) as error:
        raise Malformed(f"Invalid JSON: {str(error)[:200]}") from None
    return parse(model, given)


def _member_of(annotation: Any) -> type[BaseModel] | None:
    members = [
        each for each in get_args(annotation) if isinstance(each, type) and issubclass(each, BaseModel)
    ]
    return members[0] if members and getattr(annotation, "__origin__", None) is list else None


def _value(name: str, value: Any) -> Any:
    if not isinstance(value, Raw):
        return value
    # No other field needs so many values, and each takes far more memory than its bytes do.
    if len(value) > _MAX_FIELD_BYTES or bytes(value).count(b",") > 2 * MAX_ITEMS:
        raise TooLarge(f"{name}: it holds far more than any shelf can")
    return json.decode(value)
