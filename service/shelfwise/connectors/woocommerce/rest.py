"""WooCommerce's REST API: its two ways of signing in, its errors and its paging."""

import re
from base64 import b64encode
from codecs import BOM_UTF8
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlencode

import httpx
from msgspec import DecodeError, Raw, Struct, json
from oauthlib import oauth1

from shelfwise.connectors.platform import Credentials, Page, Patience, ShopError
from shelfwise.connectors.shop_http import ShopHttp
from shelfwise.errors import Invalid, quoted

Value = TypeVar("Value")
Query = Mapping[str, Any]

PAGE_SIZE = 100
_MOST_STEPS_BACK = 20
_NO_API = (
    "No WooCommerce API answers at that address. Check that it is the shop's home page, and that Settings → "
    "Permalinks in WordPress is not set to Plain."
)


class _Identified(Struct):
    id: int


class _Refusal(Struct):
    code: str = ""
    message: str = ""


def decoded(document: bytes | Raw, kind: type[Value]) -> Value:
    """Decode JSON leniently, since WooCommerce and its extensions write many numbers as text."""
    return json.decode(document, type=kind, strict=False)


def id_of(document: Raw) -> str:
    return str(decoded(document, _Identified).id)


def fields_of(kind: type[Struct]) -> str:
    """Name the fields to ask for. That is faster, and keeps customers' details out of the answers."""
    return ",".join(kind.__struct_fields__)


def time_filter(ms: int) -> str:
    """Write a time for a filter. With a zone, WordPress would shift it to the shop's local time."""
    return f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%dT%H:%M:%S}"


def milliseconds(moment: datetime | None) -> int:
    """Convert one of the API's times in GMT, which have no zone. None becomes 0."""
    return 0 if moment is None else round(moment.replace(tzinfo=UTC).timestamp() * 1000)


class RestClient:
    """This calls one shop's API."""

    def __init__(self, address: str, credentials: Credentials, patience: Patience) -> None:
        for field, prefix in (("key", "ck_"), ("secret", "cs_")):
            if not re.fullmatch(f"{prefix}[0-9a-f]{{40}}", getattr(credentials, field)):
                raise Invalid(
                    f"{field}: should be the consumer {field}, which is {prefix} and 40 more characters"
                )
        self.http = ShopHttp(patience)
        self._address = address
        self._credentials = credentials
        self._uses_basic = address.startswith("https:")  # WooCommerce takes it only over HTTPS

    async def call(self, method: str, path: str, kind: type[Value], body: Any = None, **query: Any) -> Value:
        """Call a path under wc/v3, and decode the answer."""
        return self._content(await self._send(method, path, query, body), kind)

    async def site(self, kind: type[Value], fields: str) -> Value | None:
        """Read WordPress's public description of the site. Return None if a security plug-in hides it."""
        response = await self.http.send(
            "GET", lambda: (f"{self._address}/wp-json/?_fields={fields}", {}), None
        )
        with suppress(ShopError):
            return self._content(response, kind)
        return None

    async def pages(self, path: str, query: Query) -> AsyncIterator[Page[Raw]]:
        """List a collection by id, without missing a record if others are deleted meanwhile.

        Each page should begin with the last record of the page before. If not, the offset goes back.
        """
        offset = last_id = steps_back = 0
        while steps_back <= _MOST_STEPS_BACK:
            paging = {"orderby": "id", "order": "asc", "per_page": PAGE_SIZE, "offset": offset}
            response = await self._send("GET", path, {**query, **paging}, None)
            records = self._content(response, list[Raw])
            ids = [each.id for each in self._content(response, list[_Identified])]
            if offset and (not ids or ids[0] > last_id):
                offset = max(offset - PAGE_SIZE // 2, 0)
                steps_back += 1
                continue
            stated = response.headers.get("x-wp-total", "")
            total = int(stated) if stated.isdecimal() else offset + len(ids) + (len(ids) == PAGE_SIZE)
            new = [record for record, its_id in zip(records, ids, strict=True) if its_id > last_id]
            yield Page(new, min(offset + len(ids), total), total)
            if offset + len(ids) >= total:
                return
            steps_back = 0 if new else steps_back + 1
            last_id = max([last_id, *ids])
            offset += max(len(ids) - 1, 0)
        raise ShopError(
            "bad_answer", f"The shop's list of {path} does not advance. A cache may be answering for it."
        )

    async def all_of(self, path: str, query: Query) -> list[Raw]:
        return [record async for page in self.pages(path, query) for record in page.records]

    def scrubbed(self, message: str) -> str:
        """Quote a message of the shop's, without the key."""
        for secret in self._credentials:
            message = message.replace(secret, "…")
        return repr(message[:200])

    async def _send(self, method: str, path: str, query: Query, body: Any) -> httpx.Response:
        url = f"{self._address}/wp-json/wc/v3/{path}?{urlencode(query)}".removesuffix("?")
        response = await self.http.send(method, partial(self._signed, method, url), body)
        if self._uses_basic and response.status_code == 401 and "cannot_" in _refusal_in(response).code:
            self._uses_basic = False  # some web servers do not pass the Authorization header on to PHP
            try:
                response = await self.http.send(method, partial(self._signed, method, url), body)
            finally:
                self._uses_basic = response.status_code == 401
        return response

    def _signed(self, method: str, url: str) -> tuple[str, dict[str, str]]:
        if self._uses_basic:
            return url, {"Authorization": f"Basic {b64encode(':'.join(self._credentials).encode()).decode()}"}
        signer = oauth1.Client(
            *self._credentials,
            signature_method=oauth1.SIGNATURE_HMAC_SHA256,
            signature_type=oauth1.SIGNATURE_TYPE_QUERY,
            timestamp=str(self.http.now_ms() // 1000),
        )
        return signer.sign(url, method)[0], {}

    def _content(self, response: httpx.Response, kind: type[Value]) -> Value:
        if not response.is_success:
            raise self._error_for(response)
        try:
            return decoded(response.content.removeprefix(BOM_UTF8), kind)
        except (DecodeError, UnicodeDecodeError):
            raise ShopError(
                "bad_answer",
                "The shop's answer is not that of WooCommerce's API. A maintenance page, a firewall or a "
                "plug-in's error message may be in the way.",
            ) from None

    def _error_for(self, response: httpx.Response) -> ShopError:
        status = response.status_code
        refusal = _refusal_in(response)
        if response.is_redirect:
            target = response.headers.get("location", "").partition("/wp-json")[0].partition("?")[0]
            return ShopError(
                "bad_answer", f"The shop redirects to {quoted(target)}. Connect it by that address."
            )
        if status == 404 and refusal.code in ("", "rest_no_route"):
            return ShopError("bad_answer", _NO_API)
        if not refusal.code:
            return ShopError(
                "bad_answer", f"Something other than WooCommerce, such as a firewall, answered {status}."
            )
        said = f"The shop said {self.scrubbed(refusal.message)}."
        if status not in (401, 403):
            return ShopError("bad_answer", f"A request was refused (HTTP {status}). {said}")
        if response.request.method != "GET":
            return ShopError(
                "read_only", f"The key may not change anything. Give it Read/Write permission. {said}"
            )
        return ShopError("key_refused", f"The key was refused. Check it, or create another. {said}")


def _refusal_in(response: httpx.Response) -> _Refusal:
    try:
        return decoded(response.content.removeprefix(BOM_UTF8), _Refusal)
    except (DecodeError, UnicodeDecodeError):
        return _Refusal()
