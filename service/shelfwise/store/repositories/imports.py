"""History uploads, unlearning and rollbacks.

Each becomes an entry in the log, which the learner then carries out.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from msgspec import json

from shelfwise.errors import Conflict, NotFound, Unavailable, quoted
from shelfwise.store.codecs import log_entries
from shelfwise.store.codecs.definition import EDITS, StoredDefinition
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.connection.client import LONG_TIMEOUT, Argument, RedisClient
from shelfwise.store.keys import key_of, new_version, temporary_keys
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.notifications import notify

# Unlearning an upload replays everything after it, so these limits bound what the log must keep.
UNDO_ENTRIES = 100_000
UNDO_UPLOADS = 5
_ABOUT = "about:"


class EncodedHistory(NamedTuple):
    """This is a history that is ready to be logged."""

    digest: str
    chunks: Sequence[bytes]
    edits: bytes | None  # set when the history adds categories, or a mapping of columns
    summary: Mapping[str, Any]


class Import(NamedTuple):
    """This is the record of one uploaded history."""

    digest: str
    end: int  # the log position after it
    is_learned: bool
    number: int = 0  # among the shelf's uploads, from 1; format 1 stored neither this nor the fields below
    at_ms: int | None = None
    summary: Mapping[str, Any] | None = None

    @property
    def import_id(self) -> str:
        return import_id_of(self.digest)

    def why_not_unlearnable(self, meta: Metadata) -> str | None:
        """Return the reason why this upload cannot be unlearned, or None if it can."""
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


async def read_imports(redis: RedisClient, shelf: str) -> tuple[list[Import], Metadata]:
    """Return the uploads, oldest first, and the counters.

    An undo is recorded as done when it is logged. If the learner has since given up on it, the record is
    corrected here, so that the undo can be asked for again.
    """
    while True:
        # The counters are read first, so a concurrent change is detected later.
        reading = await parts.read(redis, shelf, [parts.ARCHIVE], timeout=LONG_TIMEOUT)
        found = await _recorded_imports(redis, shelf)
        if not (corrections := _corrections(found, reading)):
            return found, reading.meta
        await redis.run("correct_imports", shelf, corrections, replicated=True, timeout=LONG_TIMEOUT)


def _corrections(found: Sequence[Import], reading: parts.Reading) -> list[Argument]:
    """Return the arguments of correct_imports.lua, or none if the record agrees with the learner."""
    meta = reading.meta
    index = reading.value_of(parts.ARCHIVE)
    if index is None or meta.learned_position <= meta.number("amended_at"):  # the learner has more to do
        return []
    wrong = {
        each.digest: "" if each.is_learned else each.end
        for each in found
        if each.number
        and each.end <= meta.learned_position
        and each.is_learned != (each.import_id in index["imports"])
    }
    # A rollback that succeeds leaves no undo point from before it.
    rolled_back_at = min([meta.number("rolled_back_at"), *(start for _, _, start, *_ in index["footholds"])])
    if not wrong and rolled_back_at == meta.number("rolled_back_at"):
        return []
    return [meta.number("amendments"), rolled_back_at, *chain.from_iterable(wrong.items())]


async def _recorded_imports(redis: RedisClient, shelf: str) -> list[Import]:
    stored = await redis.command("HGETALL", key_of(shelf, "imports"), timeout=LONG_TIMEOUT)
    fields = {name.decode(): value for name, value in stored.items()}
    found = []
    for name, value in fields.items():
        if name.startswith(_ABOUT):
            digest = name.removeprefix(_ABOUT)
            end, number, at, summary = value.split(b" ", 3)
            found.append(
                Import(digest, int(end), digest in fields, int(number), int(at), json.decode(summary))
            )
        elif _ABOUT + name not in fields:
            found.append(Import(name, int(value), True))
    return sorted(found, key=lambda each: each.end)


async def add_history(
    redis: RedisClient, shelf: str, base: StoredDefinition, history: EncodedHistory
) -> tuple[str, int] | None:
    """Log a history.

    Return "imported" or "duplicate" and the log position after it, or None if the shelf has changed.
    """
    await read_imports(redis, shelf)  # a failed undo must not hide a duplicate, or invent one
    staging = temporary_keys(shelf)[:1]
    logged = [
        log_entries.upload_entry(log_entries.Upload(import_id_of(history.digest), len(history.chunks))),
        *history.chunks,
    ]
    grown: tuple[Argument, ...] = (EDITS, history.edits) if history.edits else ()
    versions = base.version if grown else base.arrays_version, new_version()
    arguments = (*versions, history.digest, len(logged), json.encode(history.summary), *grown)
    try:
        for entry in logged:
            await redis.run("stage", shelf, ("RPUSH", entry), extra_keys=staging, timeout=LONG_TIMEOUT)
        reply = await redis.run(
            "add_history", shelf, arguments, extra_keys=staging, replicated=True, timeout=LONG_TIMEOUT
        )
    finally:
        with suppress(Unavailable):  # it also expires
            await redis.command("UNLINK", staging[0])
    await notify(redis, shelf)
    return None if reply[0] == b"changed" else (reply[0].decode(), reply[1])


async def find_unlearnable(redis: RedisClient, shelf: str, import_id: str) -> tuple[Import, Metadata]:
    """Return an upload and the counters.

    Refuse an upload that is in the model and can no longer be unlearned.
    """
    found, meta = await read_imports(redis, shelf)
    wanted = next((each for each in found if each.import_id == import_id), None)
    if wanted is None:
        raise NotFound(f"the shelf has no import {quoted(import_id)}")
    if wanted.is_learned and (obstacle := wanted.why_not_unlearnable(meta)):
        raise Conflict(f"this upload cannot be unlearned: {obstacle}; a checkpoint may be older than it")
    return wanted, meta


async def unlearn(redis: RedisClient, shelf: str, import_id: str) -> int:
    """Ask the learner to unlearn an upload, and return the log position at which it is done.

    A repeat does no harm.
    """
    while True:
        wanted, meta = await find_unlearnable(redis, shelf, import_id)
        if not wanted.is_learned:
            return meta.log_end
        entry = log_entries.UNLEARN + import_id.encode()
        if position := await _log_undo(
            redis, shelf, meta, wanted.end + UNDO_ENTRIES, entry, "", {wanted.digest: ""}
        ):
            return position


async def roll_back(redis: RedisClient, shelf: str, part: str, kept: Collection[str]) -> int:
    """Ask the learner to return to the checkpoint in this part, whose model holds the `kept` uploads."""
    while True:
        found, meta = await read_imports(redis, shelf)
        ends = {each.digest: each.end if each.import_id in kept else "" for each in found if each.number}
        if position := await _log_undo(redis, shelf, meta, 0, log_entries.ROLLBACK, part, ends):
            return position


async def _log_undo(
    redis: RedisClient,
    shelf: str,
    meta: Metadata,
    limit: int,
    entry: bytes,
    part: str,
    ends: Mapping[str, Argument],
) -> int | None:
    arguments = (
        meta.number("amendments"),
        limit,
        entry,
        part,
        *chain.from_iterable(ends.items()),
    )
    status, *rest = await redis.run("log_undo", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT)
    if status == b"pruned":
        raise NotFound("that checkpoint has just made way for a newer one")
    await notify(redis, shelf)
    return int(rest[0]) if status == b"ok" else None
