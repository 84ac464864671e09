"""The calls, with their timeouts, retries and fallbacks. Nothing here does any input or output.

A call is a generator. It yields a request to send or the seconds to wait, and returns the answer. So the
synchronous and the asynchronous client share every rule, and differ only in how they send and wait.
"""

import logging
import random
import uuid
from collections.abc import Collection, Generator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

import httpx
import msgspec

from shelfwise_client.errors import Refused, Unavailable
from shelfwise_client.last_prices import LastPrices
from shelfwise_client.messages import (
    Decision,
    Money,
    Offer,
    Order,
    OrderReceipt,
    Prices,
    Purchase,
    Receipt,
    Value,
)

Answer = TypeVar("Answer")
Reply = httpx.Response | httpx.RequestError | None  # None follows a wait

_PAGE_ATTEMPTS = 2
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 10.0
_TEMPORARY_STATUSES = 408, 429  # besides those from 500 up
_encode = msgspec.json.Encoder(decimal_format="number").encode
_log = logging.getLogger("shelfwise_client")


class Post(NamedTuple):
    """This is a request to send."""

    path: str
    body: bytes


Call = Generator[Post | float, Reply, Answer]


class _PriceAnswer(msgspec.Struct):
    prices: list[Offer]
    currency: str | None = None
    valid_until: datetime | None = None
    degraded: bool = False
    unknown_items: list[str] = []


class _Problem(msgspec.Struct):
    detail: str


class Calls:
    """This is what the two clients share."""

    def __init__(self, shelf: str, report_attempts: int) -> None:
        if report_attempts < 1:
            raise ValueError("report_attempts must be at least 1")
        self._shelf = shelf
        self._report_attempts = report_attempts
        self._last_prices = LastPrices()

    def _decide(
        self,
        *,
        customer_id: str | None = None,
        shelf: str | None = None,
        request_id: str | None = None,
        context: Mapping[str, Value] | None = None,
        candidates: Collection[str] | None = None,
        exclude: Collection[str] | None = None,
        where: Mapping[str, Value | Sequence[Value]] | None = None,
        max_items: int | None = None,
        fill: bool | None = None,
        item_features: Mapping[str, Mapping[str, Value]] | None = None,
        baseline: Sequence[str] | None = None,
        deferred: bool | None = None,
        fallback: Sequence[Offer] = (),
    ) -> Call[Decision]:
        """Ask which items to show. If Shelfwise does not answer, the offers are those of `fallback`."""
        fields = {
            "shelf": shelf or self._shelf,
            "request_id": request_id or uuid.uuid4().hex,
            "customer_id": customer_id,
            "context": context,
            "candidates": _ids("candidates", candidates),
            "exclude": _ids("exclude", exclude),
            "where": where,
            "max_items": max_items,
            "fill": fill,
            "item_features": item_features,
            "baseline": _ids("baseline", baseline),
            "deferred": deferred,
        }
        try:
            return (yield from _post("/decide", fields, Decision, _PAGE_ATTEMPTS, waits=False))
        except Unavailable as error:
            _log.warning("showing the fallback: %s", error)
            return Decision([*fallback], degraded=True, is_fallback=True)

    def _prices(
        self,
        item_ids: Collection[str] | None = None,
        *,
        customer_id: str | None = None,
        shelf: str | None = None,
    ) -> Call[Prices]:
        """Get these items' prices, or all prices. If Shelfwise does not answer, give the last that it gave.

        Give `customer_id` only if the shelf's prices differ between customers.
        """
        shelf = shelf or self._shelf
        ids = _ids("item_ids", item_ids)
        if ids == []:
            return Prices({})
        fields = {"shelf": shelf, "item_ids": ids, "customer_id": customer_id}
        try:
            answer = yield from _post("/prices", fields, _PriceAnswer, _PAGE_ATTEMPTS, waits=False)
        except Unavailable as error:
            _log.warning("using the last prices: %s", error)
            return Prices(self._last_prices.get(shelf, customer_id, ids), degraded=True, is_fallback=True)
        prices = {each.item_id: each.price for each in answer.prices}
        self._last_prices.update(shelf, customer_id, prices, answer.unknown_items if ids is None else ids)
        return Prices(prices, answer.currency, answer.valid_until, answer.degraded, answer.unknown_items)

    def _order(self, order: Order, *, shelf: str | None = None) -> Call[OrderReceipt]:
        """Report the whole present state of an order. After `Unavailable`, keep it and send it again."""
        fields = {"shelf": shelf or self._shelf, **msgspec.to_builtins(order, builtin_types=[Decimal])}
        return _post("/orders", fields, OrderReceipt, self._report_attempts)

    def _seen(self, decision_id: str) -> Call[Receipt]:
        """Report that the items of a deferred decision were on a person's screen."""
        return _post("/seen", {"decision_id": decision_id}, Receipt, self._report_attempts)

    def _feedback(
        self, decision_id: str, items: Sequence[Purchase], *, order_id: str | None = None
    ) -> Call[Receipt]:
        """Report what a decision sold, which may be nothing. A shop that reports its orders need not."""
        fields = {"decision_id": decision_id, "items": [*items], "order_id": order_id}
        return _post("/feedback", fields, Receipt, self._report_attempts)

    def _refund(
        self,
        decision_id: str,
        refund_id: str,
        *,
        item_id: str | None = None,
        quantity: int | None = None,
        amount: Money | None = None,
    ) -> Call[Receipt]:
        """Refund a purchase that was reported by `feedback`. An order carries its own refunds."""
        named = {"decision_id": decision_id, "refund_id": refund_id}
        fields = {**named, "item_id": item_id, "quantity": quantity, "amount": amount}
        return _post("/refund", fields, Receipt, self._report_attempts)


def _ids(name: str, ids: Collection[str] | None) -> list[str] | None:
    if isinstance(ids, str):  # it would otherwise be read as one id for each letter
        raise TypeError(f"{name} must be a collection of ids, and not one string")
    return None if ids is None else [*ids]


def _post(
    path: str, fields: Mapping[str, Any], kind: type[Answer], attempts: int, waits: bool = True
) -> Call[Answer]:
    """Send the same body until it is answered. A page does not wait between attempts, but a report does."""
    request = Post(path, _encode({name: value for name, value in fields.items() if value is not None}))
    for attempt in range(1, attempts + 1):
        reply = yield request
        asked = 0.0
        if not isinstance(reply, httpx.Response):
            cause = repr(reply)
        elif reply.is_success:
            try:
                return msgspec.json.decode(reply.content, type=kind)
            except msgspec.DecodeError as error:  # as when a proxy answers with a page of its own
                cause = f"the answer was not Shelfwise's: {error}"
        elif reply.is_server_error or reply.status_code in _TEMPORARY_STATUSES:
            cause = f"{reply.status_code}: {_detail(reply)}"
            asked = _retry_after(reply)
        else:
            raise Refused(reply.status_code, _detail(reply))
        if asked > _LONGEST_PAUSE and waits:
            break
        if waits and attempt < attempts:
            yield max(asked, min(_FIRST_PAUSE * 2 ** (attempt - 1), _LONGEST_PAUSE) * random.uniform(0.5, 1))
    raise Unavailable(f"{path} got no answer in {attempt} of {attempts} attempts; the last gave {cause}")


def _detail(response: httpx.Response) -> str:
    try:
        return msgspec.json.decode(response.content, type=_Problem).detail
    except msgspec.DecodeError:
        return response.reason_phrase


def _retry_after(response: httpx.Response) -> float:
    seconds = response.headers.get("retry-after", "")
    return float(seconds) if seconds.isdecimal() else 0.0
