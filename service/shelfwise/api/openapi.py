"""Schemas for /docs. Routes read their own bodies, to bound them and to keep input out of error messages."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from shelfwise.api.problems import MEDIA_TYPE
from shelfwise.api.storefront.schemas import (
    DecideRequest,
    FeedbackBatch,
    FeedbackRequest,
    PricesRequest,
    RefundRequest,
    SeenRequest,
)
from shelfwise.editing.requests import ItemEdit, ItemsEdit, RollbackRequest, SettingsEdit, ShelfSpec

_MODELS = (
    DecideRequest,
    SeenRequest,
    FeedbackRequest,
    FeedbackBatch,
    PricesRequest,
    RefundRequest,
    ShelfSpec,
    SettingsEdit,
    ItemEdit,
    ItemsEdit,
    RollbackRequest,
)
_REFERENCE = "#/components/schemas/{model}"
_PROBLEM = {
    "type": "object",
    "required": ["title", "status", "detail"],
    "properties": {"title": {"type": "string"}, "status": {"type": "integer"}, "detail": {"type": "string"}},
}
PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"description": description, "content": {MEDIA_TYPE: {"schema": _PROBLEM}}}
    for status, description in (("4XX", "Refused; `detail` says why."), (503, "Try again shortly."))
}
CSV_BODY = {"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}}


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    schema = {"$ref": _REFERENCE.format(model=model.__name__)}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def complete_schema(app: FastAPI) -> None:
    generate = app.openapi

    def completed() -> dict[str, Any]:
        schema = generate()
        _, models = models_json_schema([(model, "validation") for model in _MODELS], ref_template=_REFERENCE)
        components = schema.setdefault("components", {})
        components.setdefault("schemas", {}).update(models["$defs"])
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        return {**schema, "security": [{"key": []}]}

    app.openapi = completed  # type: ignore[method-assign]
