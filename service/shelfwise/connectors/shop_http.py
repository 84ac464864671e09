"""Requests to a shop, with deadlines, a bounded number of retries, and errors in plain words."""

import asyncio
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from shelfwise import __version__
from shelfwise.connectors.platform import Patience, ShopError
from shelfwise.errors import Invalid

_ATTEMPTS = 3
_LONGEST_WAIT_SECONDS = 3_600  # whatever Retry-After says
_GATEWAY_ERRORS = (408, 502, 503, 504, *range(520, 531))  # the last are Cloudflare's
_HEADERS = {
    "User-Agent": f"Shelfwise/{__version__}",
    "Accept": "application/json",
    "Cache-Control": "no-cache",
}


def checked_address(field: str, text: str) -> str:
    """Return a site's address in its usual form, without a final slash. The scheme is https by default."""
    text = text.strip()
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text if "://" in text else f"https://{text}")
        is_plain = not (url.userinfo or url.query or url.fragment or " " in text)
        if url.scheme in ("http", "https") and url.host and is_plain and (url.port or 0) < 2**16:
            return str(url).rstrip("/")
    raise Invalid(f"{field}: should be an address such as https://shop.example, with no password or query")


class ShopHttp:
    """This sends one shop's requests, and keeps track of its clock."""

    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._client: httpx.AsyncClient | None = None
        self._clock_offset = 0.0

    def now_ms(self) -> int:
        """Return the shop's time, by the Date of its last answer."""
        return int((time.time() + self._clock_offset) * 1000)

    async def send(
        self, method: str, target: Callable[[], tuple[str, dict[str, str]]], body: Any
    ) -> httpx.Response:
        """Send a request. `target` gives its URL and headers, since a signature is good for one attempt.

        A write is repeated only if the shop refused it unread. Otherwise it may have been carried out, and
        the owner may have changed the same price since.
        """
        attempt = 0
        while True:
            try:
                return await self._send_once(method, *target(), body)
            except ShopError as error:
                pause = max(error.retry_seconds, self._patience.retry_seconds * 2**attempt)
                attempt += 1
                is_safe = method == "GET" or error.fault == "rate_limited"
                if attempt == _ATTEMPTS or not is_safe or pause > self._patience.timeout_seconds:
                    raise
            await asyncio.sleep(pause)

    async def close(self) -> None:
        if self._client:
            await self._client.aclose()

    async def _send_once(self, method: str, url: str, headers: dict[str, str], body: Any) -> httpx.Response:
        # Loading the certificates takes long enough to delay a decision.
        self._client = self._client or await asyncio.to_thread(
            httpx.AsyncClient, headers=_HEADERS, timeout=None
        )
        seconds = self._patience.timeout_seconds
        try:
            async with asyncio.timeout(seconds):
                response = await self._client.request(method, url, headers=headers, json=body)
        except TimeoutError:
            raise ShopError("unreachable", f"The shop did not answer within {seconds:g} seconds.") from None
        except httpx.HTTPError as error:
            raise ShopError("unreachable", _why_unreachable(error)) from None
        with suppress(ValueError, KeyError):
            self._clock_offset = parsedate_to_datetime(response.headers["date"]).timestamp() - time.time()
        status = response.status_code
        if status == 429:
            message = "The shop limits how often it may be asked, and has asked Shelfwise to wait."
            raise ShopError("rate_limited", message, self._retry_after(response))
        if status in _GATEWAY_ERRORS:
            message = f"The shop is down or too busy (HTTP {status})."
            raise ShopError("unreachable", message, self._retry_after(response))
        if status >= 500:
            raise ShopError(
                "bad_answer", f"The shop had an internal error (HTTP {status}). See its error log."
            )
        return response

    def _retry_after(self, response: httpx.Response) -> float:
        text = response.headers.get("retry-after", "")
        with suppress(ValueError):
            seconds = (
                int(text)
                if text.isdecimal()
                else parsedate_to_datetime(text).timestamp() - self.now_ms() / 1000
            )
            return min(max(seconds, 0), _LONGEST_WAIT_SECONDS)
        return 0


def _why_unreachable(error: BaseException) -> str:
    """Describe a failure without the library's own message, which may hold the URL."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"The shop's certificate is not trusted: {cause.verify_message}."
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, httpx.ConnectError):
        return "The shop cannot be reached. Check its address, and that it is running."
    return "The connection to the shop broke before it had answered."
