"""The console's page. Its script asks for the key, and then for the data."""

from pathlib import Path

from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def console_page(status: int = 200) -> Response:
    """Return the page, which holds no data."""
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return Response((_STATIC / "index.html").read_bytes(), status, {**_HEADERS, **challenge}, "text/html")


class Assets(StaticFiles):
    """This serves the scripts.

    A browser must revalidate each, or after an upgrade it would mix old modules with new.
    """

    def __init__(self) -> None:
        super().__init__(directory=_STATIC)

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        return response
