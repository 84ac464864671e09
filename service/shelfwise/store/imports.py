"""History uploads, and the two ways to take learning back. Each is an entry in the log, for the learner."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from msgspec import json

from shelfwise.errors import Conflict, NotFound, Unavailable, quoted
from shelfwise.store import entries, parts
from shelfwise.store.definition import EDITS, Stored
from shelfwise.store.keys import key_of, new_stamp, temporary_keys
from shelfwise.store.link import PATIENT_SECONDS, Argument, Link
from shelfwise.store.meta import Meta
from shelfwise.store.news import announce

# To unlearn an upload, all that came after it is learned again, so that must be kept.
UNDO_ENTRIES, UNDO_UPLOADS = 100_000, 5
_ABOUT = "about:"


class History(NamedTuple):
    digest: str
    blocks: Sequence[bytes]
    edits: bytes | None  # set when the history adds categories, or a mapping of columns
    summary: Mapping[str, Any]


class Import(NamedTuple):
    digest: str
    end: int  # the log position after it
    is_learned: bool
    number: int = 0  # among the shelf's uploads, from 1. Format 1 kept none of the rest
    at_ms: int | None = None
    summary: Mapping[str, Any] | None = None

    @property
    def import_id(self) -> str:
        return import_id_of(self.digest)

    def obstacle(self, meta: Meta) -> str | None:
        """To unlearning it."""
        if not self.is_learned:
            return "it is not part of the model"
        if not self.number:
            return "an earlier release took it in"
        if self.end <= meta.number("rolled_back_at"):
            return "the shelf has been rolled back since"
        if meta.number("uploads") - self.number >= UNDO_UPLOADS:
            return f"only the latest {UNDO_UPLOADS} uploads can be"
        return (
            f"{UNDO_ENTRIES:,} outcomes have come since" if meta.log_end - self.end >= UNDO_ENTRIES else None
        )


def import_id_of(digest: str) -> str:
    return digest[:16]


async def read_imports(link: Link, shelf: str) -> tuple[list[Import], Meta]:
    """Oldest first. The counters are read before them, so an amendment in between shows."""
    meta = (await parts.read(link, shelf, ())).meta
    stored = await link.command("HGETALL", key_of(shelf, "imports"), timeout=PATIENT_SECONDS)
    fields, found = {name.decode(): value for name, value in stored.items()}, []
    for name, value in fields.items():
        if name.startswith(_ABOUT):
            digest, (end, number, at, summary) = name.removeprefix(_ABOUT), value.split(b" ", 3)
            found.append(
                Import(digest, int(end), digest in fields, int(number), int(at), json.decode(summary))
            )
        elif _ABOUT + name not in fields:
            found.append(Import(name, int(value), True))
    return sorted(found, key=lambda each: each.end), meta


async def add_history(link: Link, shelf: str, base: Stored, history: History) -> tuple[str, int] | None:
    """("imported" or "duplicate", the log position after it), or None if the shelf has changed."""
    staging = temporary_keys(shelf)[:1]
    logged = [
        entries.upload_entry(entries.Upload(import_id_of(history.digest), len(history.blocks))),
        *history.blocks,
    ]
    grown: tuple[Argument, ...] = (EDITS, history.edits) if history.edits else ()
    stamps = base.stamp if grown else base.loose_stamp, new_stamp()
    arguments = (*stamps, history.digest, len(logged), json.encode(history.summary), *grown)
    try:
        for entry in logged:
            await link.run("stage", shelf, ("RPUSH", entry), extra_keys=staging, timeout=PATIENT_SECONDS)
        reply = await link.run(
            "add_history", shelf, arguments, extra_keys=staging, replicated=True, timeout=PATIENT_SECONDS
        )
    finally:
        with suppress(Unavailable):  # it also expires
            await link.command("UNLINK", staging[0])
    await announce(link, shelf)
    return None if reply[0] == b"changed" else (reply[0].decode(), reply[1])


async def to_unlearn(link: Link, shelf: str, import_id: str) -> tuple[Import, Meta]:
    """Refuses one that is still learned, and must stay so."""
    found, meta = await read_imports(link, shelf)
    wanted = next((each for each in found if each.import_id == import_id), None)
    if wanted is None:
        raise NotFound(f"the shelf has no import {quoted(import_id)}")
    if wanted.is_learned and (obstacle := wanted.obstacle(meta)):
        raise Conflict(f"this upload cannot be unlearned: {obstacle}; a checkpoint may be older than it")
    return wanted, meta


async def unlearn(link: Link, shelf: str, import_id: str) -> int:
    """Returns the log position at which it will have been done. Repeating it does no harm."""
    while True:
        wanted, meta = await to_unlearn(link, shelf, import_id)
        if not wanted.is_learned:
            return meta.log_end
        entry = entries.UNLEARN + import_id.encode()
        if position := await _amend(
            link, shelf, meta, wanted.end + UNDO_ENTRIES, entry, "", {wanted.digest: ""}
        ):
            return position


async def roll_back(link: Link, shelf: str, part: str, kept: Collection[str]) -> int:
    """To the checkpoint in this part, whose model holds the `kept` imports."""
    while True:
        found, meta = await read_imports(link, shelf)
        ends = {each.digest: each.end if each.import_id in kept else "" for each in found if each.number}
        if position := await _amend(link, shelf, meta, 0, entries.ROLLBACK, part, ends):
            return position


async def _amend(
    link: Link, shelf: str, meta: Meta, limit: int, entry: bytes, part: str, ends: Mapping[str, Argument]
) -> int | None:
    arguments = (
        meta.number("amendments"),
        limit,
        entry,
        part,
        *(each for pair in ends.items() for each in pair),
    )
    status, *rest = await link.run("amend", shelf, arguments, replicated=True, timeout=PATIENT_SECONDS)
    if status == b"pruned":
        raise NotFound("that checkpoint has just made way for a newer one")
    await announce(link, shelf)
    return int(rest[0]) if status == b"ok" else None
