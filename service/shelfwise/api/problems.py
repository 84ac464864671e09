"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus

from msgspec import json
from starlette.responses import Response

MEDIA_TYPE = "application/problem+json"
INTERNAL_ERROR = "an internal error; the server's log has its trace"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def problem(status: int, detail: str) -> dict[str, object]:
    """Build a problem document."""
    printable = detail.encode(errors="backslashreplace").decode()
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": printable}


def problem_response(status: int, detail: str, **more: object) -> Response:
    """Build an error response, with any further fields."""
    return Response(json.encode(problem(status, detail) | more), status, _HEADERS.get(status), MEDIA_TYPE)
