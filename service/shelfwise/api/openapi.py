"""The OpenAPI description.

Routes read their own bodies, to bound their size and to keep input out of error messages. So FastAPI does not
see the request models, and they are added here.
"""

import json
from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from shelfwise.api.admin.schemas.files import Problem
from shelfwise.api.problems import MEDIA_TYPE
from shelfwise.editing.requests import ItemChange

_REFERENCE = "#/components/schemas/{model}"
_models: dict[type[BaseModel], None] = {}  # every model that `_content` has referred to


def _content(model: type[BaseModel], media_type: str) -> dict[str, Any]:
    _models[model] = None
    return {media_type: {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}}


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"description": description, "content": _content(Problem, MEDIA_TYPE)}
    for status, description in (
        ("4XX", "The request was refused, and `detail` says why."),
        (503, "Try again shortly."),
    )
}
FILE_BODY = {
    "requestBody": {
        "description": "The file itself. Its type is detected from its bytes, not from the Content-Type.",
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    """Describe a route's JSON body, for its `openapi_extra`."""
    return {"requestBody": {"required": True, "content": _content(model, "application/json")}}


def text_answer(media_type: str) -> dict[int | str, dict[str, Any]]:
    """Describe an answer that is not JSON, for a route's `responses`."""
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}


def complete_schema(app: FastAPI) -> None:
    """Make the application's description include the request models and the key."""
    generate = app.openapi

    @cache
    def completed() -> dict[str, Any]:
        description = generate()
        _, added = models_json_schema([(model, "validation") for model in _models], ref_template=_REFERENCE)
        schemas = description["components"]["schemas"] | added["$defs"]
        patches = {
            path["patch"]["requestBody"]["content"]["application/json"]["schema"]["$ref"]
            for path in description["paths"].values()
            if "patch" in path
        }
        for name, schema in schemas.items():
            is_edit = name == ItemChange.__name__ or _REFERENCE.format(model=name) in patches
            _remove_defaults(schema, may_describe=name in added["$defs"] and not is_edit)
        components = {"schemas": schemas, "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}}
        return {**description, "components": components, "security": [{"key": []}]}

    app.openapi = completed  # type: ignore[method-assign]


def _remove_defaults(schema: dict[str, Any], may_describe: bool) -> None:
    """Move defaults into the descriptions. A generated client sends every default that a schema declares."""
    for field in schema.get("properties", {}).values():
        default = field.pop("default", None)
        if may_describe and default not in (None, [], {}):
            field["description"] += f" The default is {json.dumps(default)}."
