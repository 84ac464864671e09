"""WooCommerce as a platform."""

import hmac
from base64 import b64encode
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from datetime import datetime

from msgspec import DecodeError, Raw, Struct

from shelfwise.connectors.platform import (
    Credentials,
    Page,
    Patience,
    PriceState,
    PriceWrite,
    Product,
    ShopError,
    ShopItem,
    ShopOrder,
    ShopSettings,
    Versions,
)
from shelfwise.connectors.woocommerce.orders import WooOrder, WooRefund, order_of
from shelfwise.connectors.woocommerce.products import (
    Variation,
    WooProduct,
    price_state,
    product_of,
    update_for,
)
from shelfwise.connectors.woocommerce.rest import (
    PAGE_SIZE,
    Query,
    RestClient,
    decoded,
    fields_of,
    id_of,
    milliseconds,
    time_filter,
)
from shelfwise.connectors.woocommerce.settings import Basis, read_settings
from shelfwise.errors import Unauthorized

# The API takes 100. Fewer leave less time for an edit by the owner between the last reading and the write.
_BATCH_SIZE = 25
_STATUSES = ("any", "trash")  # the first does not include the second
_TOPICS = ("order.created", "order.updated")
# The context "edit" gives prices as they are stored, before any plug-in has filtered them.
_PRODUCTS = {"context": "edit", "_fields": fields_of(WooProduct)}
_VARIATIONS = {"context": "edit", "_fields": fields_of(Variation)}


class _Stamp(Struct):
    id: int
    date_modified_gmt: datetime | None = None


class _Error(Struct):
    message: str = ""


class _Updated(Variation):
    error: _Error | None = None


class _BatchAnswer(Struct):
    update: list[_Updated] = []


class _Webhook(Struct):
    id: int
    topic: str
    status: str
    delivery_url: str


class WooCommerce:
    """This is one WooCommerce shop. `Platform` describes its methods."""

    def __init__(self, address: str, credentials: Credentials, patience: Patience) -> None:
        self._rest = RestClient(address, credentials, patience)
        self._webhook_secret = hmac.digest(credentials.secret.encode(), b"webhooks", "sha256").hex()
        self._basis = Basis({}, {})

    def now_ms(self) -> int:
        return self._rest.http.now_ms()

    async def close(self) -> None:
        await self._rest.http.close()

    async def settings(self) -> ShopSettings:
        shop, self._basis = await read_settings(self._rest)
        return shop

    async def products(self, since_ms: int | None, known: Versions) -> AsyncIterator[Page[Product]]:
        # Saving a variation stamps its product too.
        async for page in self._changed("products", _PRODUCTS, since_ms, known):
            # Each variable product takes a request, so progress is reported more often than once a page.
            for first in range(0, len(page.records), _BATCH_SIZE):
                records = page.records[first : first + _BATCH_SIZE]
                done = page.done - len(page.records) + first + len(records)
                yield Page([await self._product(each) for each in records], done, page.total)

    async def products_by_id(self, ids: Sequence[str]) -> list[Product]:
        found: dict[str, Product] = {}
        for status in _STATUSES:
            wanted = [each for each in ids if each not in found]
            for first in range(0, len(wanted), PAGE_SIZE):
                query = {
                    **_PRODUCTS,
                    "status": status,
                    "include": ",".join(wanted[first : first + PAGE_SIZE]),
                }
                for record in await self._rest.all_of("products", query):
                    found[id_of(record)] = await self._product(record)
        return [found.get(each) or Product(each, 0, ()) for each in ids]

    def batches(self, items: Sequence[ShopItem]) -> Iterator[list[ShopItem]]:
        by_path = defaultdict[str, list[ShopItem]](list)
        for item in items:
            by_path[_batch_path(item)].append(item)
        for group in by_path.values():
            for first in range(0, len(group), _BATCH_SIZE):
                yield group[first : first + _BATCH_SIZE]

    async def write_prices(self, writes: Sequence[PriceWrite]) -> dict[str, PriceState | str]:
        body = {"update": [*map(update_for, writes)]}
        answer = await self._rest.call(
            "POST", _batch_path(writes[0].item), _BatchAnswer, body, context="edit"
        )
        return {
            str(each.id): f"The shop said {self._rest.scrubbed(each.error.message)}."
            if each.error
            else price_state(each)
            for each in answer.update
        }

    async def orders(
        self, placed_from_ms: int, since_ms: int | None, known: Versions
    ) -> AsyncIterator[Page[ShopOrder]]:
        query = {"_fields": fields_of(WooOrder), "after": time_filter(placed_from_ms)}
        failure = None
        async for page in self._changed("orders", query, since_ms, known):
            orders = []
            for record in page.records:
                try:
                    orders.append(await self._order(record))
                except ShopError as error:
                    if error.fault != "bad_answer":
                        raise
                    failure = error  # one order's refunds must not keep the later orders from being counted
            yield Page(orders, page.done, page.total)
        if failure:
            raise failure

    async def subscribe(self, url: str) -> None:
        present = {each.topic: each for each in await self._webhooks(url)}
        for topic in _TOPICS:
            body = {"secret": self._webhook_secret, "status": "active"}
            if topic not in present:
                new = {**body, "name": f"Shelfwise: {topic}", "topic": topic, "delivery_url": url}
                await self._rest.call("POST", "webhooks", _Webhook, new)
            elif present[topic].status != "paused":  # the owner pauses one, and failures disable one
                await self._rest.call("POST", f"webhooks/{present[topic].id}", _Webhook, body)

    async def unsubscribe(self, url: str) -> None:
        if ids := [each.id for each in await self._webhooks(url)]:
            await self._rest.call("POST", "webhooks/batch", Raw, {"delete": ids})

    async def order_in_webhook(self, headers: Mapping[str, str], body: bytes) -> ShopOrder | None:
        if body.startswith(b"webhook_id="):  # the shop tries a new webhook with this, which it does not sign
            return None
        expected = b64encode(hmac.digest(self._webhook_secret.encode(), body, "sha256"))
        if not hmac.compare_digest(expected, headers.get("x-wc-webhook-signature", "").encode()):
            raise Unauthorized("X-WC-Webhook-Signature: it was not made with this connection's key")
        try:
            return await self._order(Raw(body))
        except DecodeError:  # the shop sends an error in place of an order that it could not read
            return None

    async def _changed(
        self, path: str, query: Query, since_ms: int | None, known: Versions
    ) -> AsyncIterator[Page[Raw]]:
        """List the records that have changed, and are not known in this version."""
        query = {**query, "dates_are_gmt": "true"}
        if since_ms is not None:
            query["modified_after"] = time_filter(since_ms)
        before = 0
        for status in _STATUSES:
            total = 0
            async for records, done, total in self._rest.pages(path, {**query, "status": status}):
                yield Page(
                    [each for each in records if not _is_known(each, known)], before + done, before + total
                )
            before += total

    async def _product(self, record: Raw) -> Product:
        try:
            product = decoded(record, WooProduct)
            variations = []
            if product.type == "variable":
                query = {**_VARIATIONS, "status": "trash" if product.status == "trash" else "any"}
                records = await self._rest.all_of(f"products/{product.id}/variations", query)
                variations = [decoded(each, Variation) for each in records]
            return product_of(product, variations, self._basis)
        except DecodeError as error:
            return Product(
                id_of(record), 0, None, f"it cannot be read, so its prices are left alone ({error})."
            )
        except ShopError as error:
            if error.fault != "bad_answer":
                raise
            return Product(id_of(record), 0, None, f"its variations cannot be read. {error}")

    async def _order(self, record: Raw) -> ShopOrder:
        try:
            order = decoded(record, WooOrder)
            path = f"orders/{order.id}/refunds"
            records = (
                await self._rest.all_of(path, {"_fields": fields_of(WooRefund)}) if order.refunds else []
            )
            return order_of(order, [decoded(each, WooRefund) for each in records])
        except (DecodeError, ArithmeticError):
            return ShopOrder(id_of(record), 0, None)

    async def _webhooks(self, url: str) -> list[_Webhook]:
        # This listing ignores an offset, so the search keeps it to one page.
        records = await self._rest.all_of("webhooks", {"search": "Shelfwise", "_fields": fields_of(_Webhook)})
        return [
            each for each in (decoded(record, _Webhook) for record in records) if each.delivery_url == url
        ]


def _is_known(record: Raw, known: Versions) -> bool:
    try:
        stamp = decoded(record, _Stamp)
    except DecodeError:
        return False
    return known.get(str(stamp.id)) == milliseconds(stamp.date_modified_gmt) != 0


def _batch_path(item: ShopItem) -> str:
    return "products/batch" if item.id == item.product_id else f"products/{item.product_id}/variations/batch"
