"""Reading a shelf's log.

It holds what an undo may need, then the learner's window, then what is still to be learned.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Corrupt
from shelfwise.store.codecs.log_entries import HistoryChunk, LogEntry, Served, unpack_entry
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.repositories import parts

NO_ENTRY = b""  # stands in for an entry that was skipped or dropped


class DecodedOutcomes(NamedTuple):
    """These are the outcomes of some log entries."""

    outcomes: Outcomes | None
    ids: list[str]  # of every item shown


class LogWindow(NamedTuple):
    """This says where the learner's window starts in the log, and which entries it skipped."""

    window_at: int
    skipped: bytes  # 1 for each entry that is kept but was not learned from; the last is the last one read

    @staticmethod
    def in_state(state: Mapping[str, Any] | None, meta: Metadata) -> "LogWindow":
        if state is None or state["window_entries"] is None:
            return LogWindow(meta.number("dropped"), bytes(meta.number("learned")))
        return LogWindow(meta.learned_position - state["window_entries"], zlib.decompress(state["skipped"]))


async def read_entries(redis: RedisClient, shelf: str, position: int, end: int) -> list[bytes]:
    """Read the entries between two positions, in pages so that Redis can answer other clients in between."""
    entries: list[bytes] = []
    while (start := position + len(entries)) < end:
        _, first, page = await redis.run("read_log", shelf, (start, end), timeout=LONG_TIMEOUT)
        entries += [NO_ENTRY] * ((first if page else end) - start) + page
    return entries


async def retained_entries(redis: RedisClient, shelf: str) -> list[bytes]:
    """Read the window and everything after it, without the entries that were skipped."""
    reading = await parts.read(redis, shelf, [parts.STATE], timeout=LONG_TIMEOUT)
    meta = reading.meta
    span = LogWindow.in_state(reading.value_of(parts.STATE), reading.meta)
    entries = await read_entries(redis, shelf, span.window_at, meta.log_end)
    skipped = span.skipped[span.window_at - meta.number("dropped") :].ljust(len(entries), b"\0")
    return [entry for entry, is_skipped in zip(entries, skipped, strict=True) if not is_skipped]


def unpack_or_none(entry: bytes, encoder: Encoder) -> LogEntry | None:
    """Decode an entry, or return None if it is damaged."""
    try:
        return unpack_entry(entry, encoder)
    except Corrupt:
        return None


def outcome_count(entry: LogEntry | None) -> int:
    """Count an entry's outcomes. An empty offer has none."""
    if isinstance(entry, Served):
        return 1 if entry.record.ids else 0
    return len(entry.outcomes) if isinstance(entry, HistoryChunk) else 0


def outcomes_in(entries: Iterable[LogEntry | None], shelf: Shelf) -> DecodedOutcomes:
    """Return the entries' outcomes, in the shelf's present layout."""
    pieces = list[Outcomes]()
    ids = list[str]()
    for _, alike in groupby(filter(outcome_count, entries), _layout_of):
        run = list(alike)
        if served := [each for each in run if isinstance(each, Served)]:
            pieces.append(_outcomes_of(served))
            ids += (item_id for each in served for item_id in each.record.ids)
        for chunk in (each for each in run if isinstance(each, HistoryChunk)):
            pieces.append(chunk.outcomes)
            ids += chunk.ids
    return DecodedOutcomes(Outcomes.joined([*map(shelf.in_present_layout, pieces)]) if pieces else None, ids)


def _layout_of(entry: LogEntry | None) -> int | None:
    return entry.record.envelope.layout if isinstance(entry, Served) else None


def _outcomes_of(served: Sequence[Served]) -> Outcomes:
    records, chosen, _ = zip(*served, strict=True)
    ids = [item_id for record in records for item_id in record.ids]
    places = {item_id: place for place, item_id in enumerate(dict.fromkeys(ids))}  # to hash each id once
    return Outcomes.served(
        [each.table for each in records],
        item_keys(places)[[places[item_id] for item_id in ids]],
        [each.context for each in records],
        chosen,
        [each.bin for each in records],
        records[0].envelope.layout,
        [each.created_ms / 1000 for each in records],
    )
