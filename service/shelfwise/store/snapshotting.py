"""A live shelf as it stood at one instant, read in small pages and with nothing copied inside Redis.

While the parts, the log and the items' books are read, the shelf is *pinned*, and refits and edits wait.
Decisions and feedback never do: a decision does not change, outcomes and sales say how they stood before each
round of changes, and a pinned shelf keeps the earlier value of any tally or stock that changes.
"""

import secrets
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from shelfwise.errors import Conflict, ShelfwiseError, quoted
from shelfwise.store.books import scan
from shelfwise.store.keys import key_of
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.parts import SOLD_OUT
from shelfwise.store.records import WITHDRAWN, outcome_as_of, request_of
from shelfwise.store.sales import sale_as_of

Page = tuple[str, list[bytes]]  # a role, and a list's entries or a hash's fields and values
_PIN_SECONDS = 10
_FIELDS_A_PAGE = 500
_PASSING = ("pinned_by", "pinned_until", "lease_owner", "lease_until")


async def pages_of(link: Link, shelf: str) -> AsyncIterator[Page]:
    holder = secrets.token_hex(8)

    async def pin(action: str) -> list[Any]:
        reply = await link.run("pin", shelf, (holder, _PIN_SECONDS * 1000, action), timeout=PATIENT_SECONDS)
        if reply[0] == b"lapsed":
            raise _changed(shelf)
        return reply

    (_, flat, log_length, stamps, imports, names, sold_out), pinned_at = await pin("take"), time.monotonic()
    meta = Meta.of(flat, log_length=log_length)
    try:
        others = [name for name in names if name != SOLD_OUT.encode()]  # purchases go on changing that one
        yield "parts", [SOLD_OUT.encode(), sold_out] if sold_out else []
        for pages in (_parts_and_log(link, shelf, others, meta), _books(link, shelf)):
            async for page in pages:
                yield page
                if time.monotonic() - pinned_at > 1:
                    await pin("renew")
                    pinned_at = time.monotonic()
        await pin("renew")
    finally:
        with suppress(ShelfwiseError):  # it also runs out
            await pin("release")

    async for sales in scan(link, shelf, "sales"):
        yield (
            "sales",
            _flat({number: sale_as_of(sale, meta.number("rounds")) for number, sale in sales.items()}),
        )

    # Newest first, since the oldest may be dropped meanwhile. Those are closed, and in the totals.
    number = meta.number("issued")
    while number > meta.number("purged"):
        numbers = [b"%d" % each for each in range(number, meta.number("purged"), -1)[:_FIELDS_A_PAGE]]
        found = await _page(link, shelf, "decisions", numbers)
        kept = [(name, *pair) for name, pair in zip(numbers, found, strict=False) if pair[0]]
        for page in _decision_pages(kept, meta.number("rounds")):
            yield page
        number -= len(kept)
        if len(kept) < len(found):
            break
    now = Meta.of((await link.run("read_parts", shelf, ("",), timeout=PATIENT_SECONDS))[2])
    if now.fields.get("life") != meta.fields.get("life"):
        raise _changed(shelf)
    fields = {name: value for name, value in meta.fields.items() if name not in _PASSING}
    if meta.number("purged") < number <= min(now.number("purged"), meta.number("closed")):
        fields["purged"] = str(number)
    yield "stamps", stamps
    yield "imports", imports
    yield "meta", [each.encode() for field in fields.items() for each in field]


def _changed(shelf: str) -> Conflict:
    return Conflict(f"shelf {quoted(shelf)} was replaced or changed under the export; run it again")


def _flat(fields: Mapping[bytes, bytes]) -> list[bytes]:
    """Without those that are empty."""
    return [each for field in fields.items() if field[1] for each in field]


async def _books(link: Link, shelf: str) -> AsyncIterator[Page]:
    for role in ("tallies", "stock"):
        async for page in scan(link, shelf, role):
            if page:
                names = (f"{role}:".encode() + item_id for item_id in page)
                kept = await link.command("HMGET", key_of(shelf, "earlier"), *names, timeout=PATIENT_SECONDS)
                page |= {item_id: old for item_id, old in zip(page, kept, strict=True) if old is not None}
                yield role, _flat(page)


async def _page(link: Link, shelf: str, role: str, fields: Sequence[bytes]) -> list[list[Any]]:
    reply = await link.run("read_page", shelf, (role, *fields[:_FIELDS_A_PAGE]), timeout=PATIENT_SECONDS)
    page: list[list[Any]] = reply[1]
    return page


async def _parts_and_log(link: Link, shelf: str, names: list[bytes], meta: Meta) -> AsyncIterator[Page]:
    while names:
        found = await _page(link, shelf, "parts", names)
        yield (
            "parts",
            [each for name, (value, _) in zip(names, found, strict=False) if value for each in (name, value)],
        )
        names = names[len(found) :]
    position = meta.number("dropped")
    while position < meta.log_end:
        _, _, entries = await link.run("read_log", shelf, (position, meta.log_end), timeout=PATIENT_SECONDS)
        yield "log", entries
        position += len(entries) or meta.log_length


def _decision_pages(found: Sequence[tuple[bytes, ...]], last_round: int) -> list[Page]:
    decisions, outcomes, requests = list[bytes](), list[bytes](), list[bytes]()
    for number, record, latest in found:
        decisions += number, record
        if outcome := outcome_as_of(latest or b"", last_round):
            outcomes += number, outcome
        if (request := request_of(record)) and not outcome.startswith(WITHDRAWN):
            requests += request, number
    return [("decisions", decisions), ("outcomes", outcomes), ("requests", requests)]
