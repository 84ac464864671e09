"""Which key opens which route."""

from hmac import compare_digest

from shelfwise.api.origins import Origins
from shelfwise.api.request_bodies import Headers
from shelfwise.config import Config
from shelfwise.errors import Forbidden, Unauthorized

STOREFRONT_PATHS = ("/decide", "/feedback", "/feedback/batch", "/orders", "/prices", "/refund", "/seen")
_HEALTH_PATHS = ("/healthz", "/readyz")
_PUBLIC_PATHS = ("/docs", "/openapi.json")
_PUBLIC_PREFIXES = ("/static/", "/docs-assets/")


class Keys:
    """This checks requests against the keys.

    Once any key is set, every route that is not public needs one.
    """

    def __init__(self, config: Config) -> None:
        keys = {"API": config.api_key, "ADMIN": config.admin_key, "METRICS": config.metrics_key}
        self._keys = {role: key.encode() for role, key in keys.items() if key}
        self._origins = Origins(config)

    def check(self, method: str, path: str, headers: Headers) -> None:
        """Raise an error unless the request may use this route."""
        if path in _HEALTH_PATHS:  # they reveal nothing, and a probe may name any host
            return
        if method == "POST" and path.startswith("/webhooks/"):  # the route checks the shop's signature
            return
        if not self._keys:
            self._origins.check(method, headers, allows_addresses=path == "/metrics")
            return
        if path in _PUBLIC_PATHS or path.startswith(_PUBLIC_PREFIXES):
            return
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        roles = {role for role, key in self._keys.items() if compare_digest(key, given.strip())}
        if not roles or scheme.lower() != b"bearer":
            raise Unauthorized("Authorization: a valid key is needed, sent as 'Bearer <key>'")
        needed = "API" if path in STOREFRONT_PATHS else "METRICS" if path == "/metrics" else "ADMIN"
        if needed not in roles and "ADMIN" not in roles:
            raise Forbidden(f"this route needs SHELFWISE_{needed}_KEY")
