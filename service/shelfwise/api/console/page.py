"""The console's page. Its script asks for the key, and then for the data."""

from pathlib import Path

from starlette.responses import Response

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def console_page(status: int = 200) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return Response((STATIC / "index.html").read_bytes(), status, {**_HEADERS, **challenge}, "text/html")
