"""Recording decisions and the events that follow them: views, purchases and refunds."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from hashlib import blake2b
from itertools import chain
from typing import Any, NamedTuple

from shelfwise.catalog.fields import SHELF_NAME
from shelfwise.errors import Conflict, Invalid, NotFound, Unavailable, quoted
from shelfwise.store.connection.batching import Batcher
from shelfwise.store.connection.client import RedisClient, Unreplicated
from shelfwise.store.repositories.notifications import Publisher

STALE = 0
_DECISION_ID = re.compile(rf"({SHELF_NAME[1:-1]})~([1-9][0-9]{{0,14}})~([0-9a-f]{{16}})")

# A receipt is the new decision's number, or STALE if the shelf has changed, or [number, record] for a
# repeated request_id.
Receipt = int | list[Any]
_Event = tuple[str | bytes, ...]  # a decision's number and token, then the event's details


class PurchaseLine(NamedTuple):
    """This is one item of a basket."""

    item_id: str
    quantity: int = 1
    price: float | None = None  # what was paid for each, if that was not the price shown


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
        self, decision: str, basket: Sequence[PurchaseLine], field: str = "item_id"
    ) -> dict[str, Any]:
        """Record an outcome. No item may be in two lines. An error names the request's `field`."""
        lines = "\n".join(
            [f"{item}\t{units}\t{'' if paid is None else paid}" for item, units, paid in basket]
        )
        status, *details = await _submit_event(self._reports, decision, lines)
        if status == b"not_offered":
            raise Invalid(f"{field}: {quoted(details[0].decode())} was not offered in this decision")
        if status == b"conflict":
            raise Conflict(f"{field}: a different outcome was already reported for this decision")
        answer: dict[str, Any] = {"status": status.decode()}
        if status == b"recorded":
            answer["bin"] = details[1]
        if suspects := details[0]:
            answer["warnings"] = [_price_warning(*map(bytes.decode, line)) for line in suspects]
        return answer

    async def refund(self, decision: str, refund_id: str, item_id: str, quantity: int) -> dict[str, Any]:
        """Record a refund, once for each `refund_id`."""
        name = blake2b(refund_id.encode(), digest_size=8).digest()
        status, *details = await _submit_event(self._refunds, decision, name, item_id, str(quantity))
        if status == b"not_bought":
            raise Invalid(f"item_id: no purchase of {quoted(item_id)} is on record for this decision")
        if status == b"too_many":
            raise Invalid(f"quantity: only {details[0]} of {quoted(item_id)} can still be refunded")
        if status == b"conflict":
            raise Conflict("refund_id: it was already used for another item or quantity of this decision")
        return {"status": status.decode()}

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
        for batcher in (self._decisions, self._reports, self._views, self._refunds, self._versions):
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
        self.publisher.mark_changed(shelf)
        replies: list[list[Any]] = reply[1]
        return replies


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
    raise NotFound(f"decision_id: {quoted(decision)} is unknown, or no longer kept")
