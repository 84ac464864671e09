"""A live shelf as it stood at one instant, read in small pages and with nothing copied inside Redis.

While the parts and the log are read, the shelf is *pinned*, and refits and edits wait. Decisions and feedback
never do: a decision does not change, and an outcome says how it stood before each round of changes.
"""

import secrets
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any

from shelfwise.errors import Conflict, ShelfwiseError, quoted
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.records import WITHDRAWN, outcome_as_of, request_of

Page = tuple[str, list[bytes]]  # a role, and a list's entries or a hash's fields and values
_PIN_SECONDS = 10
_FIELDS_A_PAGE = 500
_PASSING = ("pinned_by", "pinned_until", "lease_owner", "lease_until")


async def pages_of(link: Link, shelf: str) -> AsyncIterator[Page]:
    holder = secrets.token_hex(8)

    async def pin(seconds: int) -> list[Any]:
        return await link.run("pin", shelf, (holder, seconds * 1000), timeout=PATIENT_SECONDS)

    (_, flat, log_length, stamps, imports, names), pinned_at = await pin(_PIN_SECONDS), time.monotonic()
    meta = Meta.of(flat, log_length=log_length)
    try:
        async for page in _parts_and_log(link, shelf, names, meta):
            yield page
            if time.monotonic() - pinned_at > 1:
                await pin(_PIN_SECONDS)
                pinned_at = time.monotonic()
        _check_same(shelf, meta, Meta.of((await pin(_PIN_SECONDS))[1]), "stamp")
    finally:
        with suppress(ShelfwiseError):  # it also runs out
            await pin(0)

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
    _check_same(shelf, meta, now, "life")
    fields = {name: value for name, value in meta.fields.items() if name not in _PASSING}
    if meta.number("purged") < number <= min(now.number("purged"), meta.number("closed")):
        fields["purged"] = str(number)
    yield "stamps", stamps
    yield "imports", imports
    yield "meta", [each.encode() for field in fields.items() for each in field]


def _check_same(shelf: str, before: Meta, after: Meta, field: str) -> None:
    if before.fields.get(field) != after.fields.get(field):
        raise Conflict(f"shelf {quoted(shelf)} was replaced or changed under the export; run it again")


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
