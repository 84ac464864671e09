"""A shelf's log: what an undo may need, then the learner's window, then what is still to be learned."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Corrupt
from shelfwise.store import parts
from shelfwise.store.entries import Block, Entry, Served, unpack_entry
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta

NO_ENTRY = b""  # in place of one that was skipped or has been dropped


class Batch(NamedTuple):
    outcomes: Outcomes | None
    ids: list[str]  # of every item shown


class Span(NamedTuple):
    """What the learner says of the entries that it has read."""

    window_at: int
    skipped: bytes  # 1 for each entry that is kept but was not learned from; the last is the last one read

    @staticmethod
    def in_state(state: Mapping[str, Any] | None, meta: Meta) -> "Span":
        if state is None or state["window_entries"] is None:
            return Span(meta.number("dropped"), bytes(meta.number("learned")))
        return Span(meta.learned_position - state["window_entries"], zlib.decompress(state["skipped"]))


async def read_entries(link: Link, shelf: str, position: int, end: int) -> list[bytes]:
    """In pages, so that Redis answers other clients in between."""
    entries: list[bytes] = []
    while (start := position + len(entries)) < end:
        _, first, page = await link.run("read_log", shelf, (start, end), timeout=PATIENT_SECONDS)
        entries += [NO_ENTRY] * ((first if page else end) - start) + page
    return entries


async def retained_entries(link: Link, shelf: str) -> list[bytes]:
    """The window, and all after it."""
    reading = await parts.read(link, shelf, [parts.STATE], timeout=PATIENT_SECONDS)
    meta, span = reading.meta, Span.in_state(reading.value_of(parts.STATE), reading.meta)
    entries = await read_entries(link, shelf, span.window_at, meta.log_end)
    skipped = span.skipped[span.window_at - meta.number("dropped") :].ljust(len(entries), b"\0")
    return [entry for entry, is_skipped in zip(entries, skipped, strict=True) if not is_skipped]


def readable(entry: bytes, encoder: Encoder) -> Entry | None:
    try:
        return unpack_entry(entry, encoder)
    except Corrupt:
        return None


def size_of(entry: Entry | None) -> int:
    """Its outcomes. An empty offer teaches nothing, and has none."""
    if isinstance(entry, Served):
        return 1 if entry.record.ids else 0
    return len(entry.outcomes) if isinstance(entry, Block) else 0


def batch_of(entries: Iterable[Entry | None], shelf: Shelf) -> Batch:
    """The outcomes come in the shelf's present layout."""
    pieces, ids = list[Outcomes](), list[str]()
    for _, alike in groupby(filter(size_of, entries), _layout_of):
        run = list(alike)
        if served := [each for each in run if isinstance(each, Served)]:
            pieces.append(_outcomes_of(served))
            ids += (item_id for each in served for item_id in each.record.ids)
        for block in (each for each in run if isinstance(each, Block)):
            pieces.append(block.outcomes)
            ids += block.ids
    return Batch(Outcomes.joined([*map(shelf.adopt, pieces)]) if pieces else None, ids)


def _layout_of(entry: Entry | None) -> int | None:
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
