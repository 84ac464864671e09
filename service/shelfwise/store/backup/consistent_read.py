"""Reading a live shelf as it stood at one instant, in small pages and without a copy inside Redis.

While the parts, the log and the items' totals are read, refits and edits wait. Decisions, feedback and orders
never do. A decision does not change, and an outcome records the write round of each change. For any other
value that changes during the export, the shelf keeps the earlier one.
"""

import secrets
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from shelfwise.errors import Conflict, ShelfwiseError, quoted
from shelfwise.store.codecs.decisions import WITHDRAWN, outcome_as_of, request_of
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.orders import last_event_of
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of
from shelfwise.store.repositories.item_totals import scan
from shelfwise.store.repositories.parts import SOLD_OUT

Page = tuple[str, list[bytes]]  # a role, and a list's entries or a hash's fields and values
_LOCK_SECONDS = 10
_FIELDS_A_PAGE = 500
_CHANGED_BY_EDITS = ("tallies", "shop_items", "stock")
_CHANGED_BY_TRAFFIC = ("sales", "customers", "orders", "shop_days", "outbox")
_TRANSIENT = (
    "pinned_by",
    "pinned_until",
    "exported_until",
    "lease_owner",
    "lease_until",
    "sync_owner",
    "sync_until",
)


async def pages_of(redis: RedisClient, shelf: str) -> AsyncIterator[Page]:
    """Yield all of a shelf's keys in pages."""
    holder = secrets.token_hex(8)

    async def lock(action: str) -> list[Any]:
        reply = await redis.run(
            "lock_for_export", shelf, (holder, _LOCK_SECONDS * 1000, action), timeout=LONG_TIMEOUT
        )
        if reply[0] == b"lapsed":
            raise _changed(shelf)
        return reply

    _, flat, log_length, versions, imports, names, sold_out = await lock("take")
    locked_at = time.monotonic()
    meta = Metadata.of(flat, log_length=log_length)
    try:
        others = [name for name in names if name != SOLD_OUT.encode()]  # purchases go on changing that one
        yield "parts", [SOLD_OUT.encode(), sold_out] if sold_out else []
        for action, pages in (
            ("renew", _parts_and_log(redis, shelf, others, meta)),
            ("renew", _hashes(redis, shelf, _CHANGED_BY_EDITS)),
            ("admit", _hashes(redis, shelf, _CHANGED_BY_TRAFFIC)),
        ):
            await lock(action)
            async for page in pages:
                yield page
                if time.monotonic() - locked_at > 1:
                    await lock(action)
                    locked_at = time.monotonic()
        await lock("admit")
    finally:
        with suppress(ShelfwiseError):  # the lock also expires
            await lock("release")

    # Decisions are read newest first, since the oldest may be dropped meanwhile. Those are closed, and in the
    # totals.
    number = meta.number("issued")
    while number > meta.number("purged"):
        numbers = [b"%d" % each for each in range(number, meta.number("purged"), -1)[:_FIELDS_A_PAGE]]
        found = await _page(redis, shelf, "decisions", numbers)
        kept = [(name, *pair) for name, pair in zip(numbers, found, strict=False) if pair[0]]
        for page in _decision_pages(kept, meta.number("rounds")):
            yield page
        number -= len(kept)
        if len(kept) < len(found):
            break
    now = Metadata.of((await redis.run("read_parts", shelf, ("",), timeout=LONG_TIMEOUT))[2])
    if now.fields.get("life") != meta.fields.get("life"):
        raise _changed(shelf)
    fields = {name: value for name, value in meta.fields.items() if name not in _TRANSIENT}
    if meta.number("purged") < number <= min(now.number("purged"), meta.number("closed")):
        fields["purged"] = str(number)
    yield "stamps", versions
    yield "imports", imports
    yield "meta", [each.encode() for field in fields.items() for each in field]


def _changed(shelf: str) -> Conflict:
    return Conflict(f"shelf {quoted(shelf)} was replaced or changed under the export; run it again")


def _flat(fields: Mapping[bytes, bytes]) -> list[bytes]:
    """Return alternating fields and values, leaving out empty values."""
    return [each for field in fields.items() if field[1] for each in field]


async def _hashes(redis: RedisClient, shelf: str, roles: Sequence[str]) -> AsyncIterator[Page]:
    """Yield hashes as they stood when the export began."""
    for role in roles:
        async for page in scan(redis, shelf, role):
            if page:
                names = (f"{role}:".encode() + field for field in page)
                kept = await redis.command("HMGET", key_of(shelf, "earlier"), *names, timeout=LONG_TIMEOUT)
                page |= {field: old for field, old in zip(page, kept, strict=True) if old is not None}
                yield role, _flat(page)
                if role == "orders":  # the sorted set is an index of these, and takes each score first
                    times = ((b"%d" % last_event_of(order), key) for key, order in page.items() if order)
                    yield "order_times", [each for pair in times for each in pair]


async def _page(redis: RedisClient, shelf: str, role: str, fields: Sequence[bytes]) -> list[list[Any]]:
    reply = await redis.run("read_page", shelf, (role, *fields[:_FIELDS_A_PAGE]), timeout=LONG_TIMEOUT)
    page: list[list[Any]] = reply[1]
    return page


async def _parts_and_log(
    redis: RedisClient, shelf: str, names: list[bytes], meta: Metadata
) -> AsyncIterator[Page]:
    while names:
        found = await _page(redis, shelf, "parts", names)
        yield (
            "parts",
            [each for name, (value, _) in zip(names, found, strict=False) if value for each in (name, value)],
        )
        names = names[len(found) :]
    position = meta.number("dropped")
    while position < meta.log_end:
        _, _, entries = await redis.run("read_log", shelf, (position, meta.log_end), timeout=LONG_TIMEOUT)
        yield "log", entries
        position += len(entries) or meta.log_length


def _decision_pages(found: Sequence[tuple[bytes, ...]], last_round: int) -> list[Page]:
    decisions = list[bytes]()
    outcomes = list[bytes]()
    requests = list[bytes]()
    for number, record, latest in found:
        decisions += number, record
        if outcome := outcome_as_of(latest or b"", last_round):
            outcomes += number, outcome
        if (request := request_of(record)) and not outcome.startswith(WITHDRAWN):
            requests += request, number
    return [("decisions", decisions), ("outcomes", outcomes), ("requests", requests)]
