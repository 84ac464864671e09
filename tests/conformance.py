"""Checking every answer that a test gets against the OpenAPI description."""

import json
import re
from functools import cache

import jsonschema_rs


def check_answers(http):
    """Make this client fail on any JSON answer that differs from its schema, or has an undeclared field."""
    description = http.get("/openapi.json").json()
    for schema in description["components"]["schemas"].values():
        schema["additionalProperties"] = False
    routes = {
        re.compile(re.sub(r"\{\w+\}", "[^/]+", path.replace("{item_id}", ".+"))): operations
        for path, operations in description["paths"].items()
    }

    @cache
    def validator_for(schema):
        return jsonschema_rs.validator_for({**json.loads(schema), "components": description["components"]})

    def check(response):
        media_type = response.headers.get("content-type", "") if response.read() else ""
        method = response.request.method.lower()
        for pattern, operations in routes.items():
            if "json" in media_type and method in operations and pattern.fullmatch(response.url.path):
                answers = operations[method]["responses"]
                answer = answers.get(str(response.status_code)) or answers["4XX"]
                validator_for(json.dumps(answer["content"][media_type]["schema"])).validate(response.json())

    http.event_hooks["response"].append(check)
