"""Recording decisions and the events that follow them: views, purchases, refunds and orders."""

import asyncio
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from msgspec import msgpack

from shelfwise.catalog.fields import SHELF_NAME
from shelfwise.errors import Conflict, Invalid, NotFound, Unavailable, quoted
from shelfwise.store.codecs.orders import Basket, Refund
from shelfwise.store.connection.batching import Batcher
from shelfwise.store.connection.client import RedisClient, Unreplicated
from shelfwise.store.repositories.notifications import Publisher
from shelfwise.store.repositories.outbox import deliver

STALE = 0
_DECISION_ID = re.compile(rf"({SHELF_NAME[1:-1]})~([1-9][0-9]{{0,14}})~([0-9a-f]{{16}})")

# A receipt is the new decision's number, or STALE if the shelf has changed, or [number, record] for a
# repeated request_id.
Receipt = int | list[Any]
_Event = tuple[str | bytes | int, ...]  # the arguments that its script takes for it


class OrderReceipt(NamedTuple):
    """This says what became of one state of an order."""

    status: str  # recorded, duplicate or stale; or forgotten, if its record may have been deleted
    decisions: list[str]
    is_overrefunded: bool


def shelf_of_decision(decision: str) -> str | None:
    """Name the shelf that made a decision, or return None if this cannot be a decision's id."""
    match = _DECISION_ID.fullmatch(decision)
    return match and match[1]


def decision_id(shelf: str, number: int, token: bytes) -> str:
    """Build a decision's id.

    The random token makes it unguessable, and unique even if a number is issued again.
    """
    return f"{shelf}~{number}~{token.hex()}"


class Ledger:
    """The ledger sends one worker's decisions and events to Redis, in batches."""

    def __init__(
        self, redis: RedisClient, on_version: Callable[[str, bytes], None] = lambda shelf, version: None
    ) -> None:
        self._redis = redis
        self._on_version = on_version
        self._decisions: Batcher[tuple[bytes, bytes], Receipt] = Batcher(self._send_decisions)
        self._reports = Batcher(partial(self._send_events, "feedback"))
        self._views = Batcher(partial(self._send_events, "seen"))
        self._refunds = Batcher(partial(self._send_events, "refund"))
        self._orders = Batcher(partial(self._send_events, "orders"))
        self._searches = Batcher(partial(self._send_events, "find_decisions"))
        self._versions: Batcher[None, bytes] = Batcher(self._read_version)
        self.publisher = Publisher(redis)
        self._clock_offsets: dict[str, float] = {}

    def record(self, shelf: str, serving_version: bytes, record: bytes) -> asyncio.Future[Receipt]:
        """Store a decision, unless the shelf no longer has this version."""
        return self._decisions.submit(shelf, (serving_version, record))

    async def see(self, decision: str) -> dict[str, Any]:
        """Record that a deferred decision was seen."""
        status, *_ = await _submit_event(self._views, decision)
        return {"status": status.decode()}

    async def report(
        self, decision: str, basket: Basket | None, field: str = "item_id"
    ) -> dict[str, Any] | None:
        """Record an outcome. Return None if the basket's version is outdated. An error names `field`."""
        packed = msgpack.encode(basket) if basket else b""
        status, *details = await _submit_event(self._reports, decision, packed)
        if status == b"outdated":
            return None
        if status == b"not_offered":
            raise Invalid(f"{field}: {quoted(details[0].decode())} was not offered in this decision")
        if status == b"conflict":
            raise Conflict(
                f"{field}: a different outcome was already reported for this decision; a further order needs "
                "its own order_id"
            )
        answer: dict[str, Any] = {"status": status.decode()}
        if status == b"recorded":
            answer["bin"] = details[1]
        if suspects := details[0]:
            answer["warnings"] = [_price_warning(*map(bytes.decode, line)) for line in suspects]
        return answer

    async def refund(self, decision: str, refund: Refund) -> dict[str, Any]:
        """Record a refund of money, or of one item's units, once for each id."""
        status, *details = await _submit_event(self._refunds, decision, msgpack.encode(refund))
        item_id = refund.lines[0].item if refund.lines else None
        if status == b"not_bought":
            subject = f"item_id: no purchase of {quoted(item_id)}" if item_id else "decision_id: no purchase"
            raise Invalid(f"{subject} is on record for this decision")
        if status == b"too_many":
            raise Invalid(f"quantity: only {details[0]} of {quoted(item_id)} can still be refunded")
        if status == b"too_much":
            raise Invalid(
                f"amount: only {details[0].decode()} can still be refunded, without tax or shipping"
            )
        if status == b"conflict":
            raise Conflict("refund_id: it was already used for another item or quantity, or another amount")
        return {"status": status.decode()}

    async def find_decisions(self, placement: str, order: bytes, customer: int) -> bytes:
        """Look for a placement's decisions that led to an order. Only `record_order` reads the result."""
        found: Any = await self._searches.submit(placement, (order, customer or ""))
        return found if isinstance(found, bytes) else b""

    async def record_order(
        self, shelf: str, version: bytes, order: bytes, customer: int = 0, found: bytes = b""
    ) -> OrderReceipt | None:
        """Record one state of an order. Return None if a serving version is given, and is outdated."""
        status, *details = await self._orders.submit(shelf, (version, order, customer or "", found))
        if status == b"unknown":
            raise NotFound(f"there is no shelf {quoted(shelf)}")
        if status == b"outdated":
            return None
        return OrderReceipt(status.decode(), [each.decode() for each in details[0]], bool(details[1]))

    def serving_version(self, shelf: str) -> asyncio.Future[bytes]:
        """Read the version that decisions must obey, as of a moment after this call."""
        return self._versions.submit(shelf, None)

    def now_ms(self, shelf: str) -> float:
        """Return the time on the shelf's Redis server, so that all workers end a period together."""
        return time.monotonic() * 1000 + self._clock_offsets[shelf]

    def record_reply(self, shelf: str, now_ms: int) -> None:
        """Record that the shelf's server answers, and what its clock says."""
        # A reply that was slow to be read understates the offset, so a lower one is taken up gradually.
        offset = now_ms - time.monotonic() * 1000
        self._clock_offsets[shelf] = max(offset, self._clock_offsets.get(shelf, offset) - 1)
        events = self._reports, self._views, self._refunds, self._orders, self._searches
        for batcher in (self._decisions, self._versions, *events):
            batcher.answered(shelf)

    async def _send_decisions(self, shelf: str, batch: list[tuple[bytes, bytes]]) -> list[Receipt]:
        # The deadline is by the server's own clock, and early enough for the reply to get back.
        deadline = (time.monotonic() + 0.9 * self._redis.timeout) * 1000 + self._clock_offsets.get(
            shelf, 1e15
        )
        try:
            reply = await self._redis.run(
                "decide", shelf, (int(deadline), *chain.from_iterable(batch)), replicated=True
            )
        except Unreplicated as error:
            if error.reply[0] == b"ok":
                await self._withdraw(shelf, batch, error.reply[3])
            raise
        finally:
            self.publisher.mark_changed(shelf)
        self.record_reply(shelf, reply[1])
        if reply[0] == b"expired":
            raise Unavailable("Redis answered too late")
        self._on_version(shelf, reply[2])
        receipts: list[Receipt] = reply[3]
        return receipts

    async def _read_version(self, shelf: str, batch: list[None]) -> list[bytes]:
        _, now_ms, version = await self._redis.run("read_version", shelf)
        self.record_reply(shelf, now_ms)
        return [version] * len(batch)

    async def _withdraw(self, shelf: str, batch: list[tuple[bytes, bytes]], receipts: list[Receipt]) -> None:
        issued = [
            (receipt, record[:8])
            for (_, record), receipt in zip(batch, receipts, strict=True)
            if isinstance(receipt, int) and receipt != STALE
        ]
        with suppress(Unavailable):
            await self._redis.run("withdraw", shelf, [field for pair in issued for field in pair])

    async def _send_events(self, script: str, shelf: str, batch: list[_Event]) -> list[list[Any]]:
        try:
            reply = await self._redis.run(script, shelf, [*chain.from_iterable(batch)], replicated=True)
        except NotFound:
            return [[b"unknown"]] * len(batch)
        finally:  # it may have run all the same, and left messages for a learner to deliver
            self.publisher.mark_changed(shelf)
        _, replies, *sent = reply
        with suppress(Unavailable):  # the events are stored, and a learner will deliver what is left
            for addressee in await deliver(self._redis, shelf, sent[0]) if any(sent) else ():
                self.publisher.mark_changed(addressee)
        return list(replies)


def _price_warning(item_id: str, paid: str, shown: str) -> str:
    return (
        f"Item {quoted(item_id)} was shown at {shown} and is counted at {paid}. Is that in another unit, or "
        "the total of several units? A refund takes the amount out of the net totals."
    )


async def _submit_event(
    batcher: Batcher[_Event, list[Any]], decision: str, *details: str | bytes
) -> list[Any]:
    if match := _DECISION_ID.fullmatch(decision):
        shelf, number, token = match.groups()
        reply = await batcher.submit(shelf, (number, bytes.fromhex(token), *details))
        if reply[0] != b"unknown":
            return reply
    raise unknown_decision(decision)


def unknown_decision(decision: str) -> NotFound:
    return NotFound(f"decision_id: {quoted(decision)} is unknown, or no longer kept")
