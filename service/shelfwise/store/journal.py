"""A shelf's log of outcomes: first the learner's window, then those not yet learned."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.store import parts
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.records import Block, Record, unpack_entry

_PAGE = 1_000


class Batch(NamedTuple):
    outcomes: Outcomes | None
    ids: list[str]  # of every item shown
    sizes: list[int]  # the outcomes in each entry; an empty offer teaches nothing and has none
    served: list[tuple[Record, int]]  # the decisions that Shelfwise made, each with the choice


async def read_entries(link: Link, shelf: str, position: int, count: int) -> list[bytes]:
    """In pages, so that Redis answers other clients in between. Entries dropped meanwhile are skipped."""
    entries: list[bytes] = []
    end = position + count
    while position < end:
        arguments = position, min(_PAGE, end - position)
        _, first, page = await link.run("read_log", shelf, arguments, timeout=PATIENT_SECONDS)
        if not page:
            break
        entries += page
        position = first + len(page)
    return entries


async def retained_entries(link: Link, shelf: str) -> list[bytes]:
    meta = (await parts.read(link, shelf, ())).meta
    return await read_entries(link, shelf, meta.number("dropped"), meta.log_length)


def decode_entries(entries: Sequence[bytes], shelf: Shelf) -> Batch:
    """The outcomes come in the shelf's present layout."""
    pieces: list[Outcomes] = []
    batch = Batch(None, [], [], [])
    decoded = (unpack_entry(entry, shelf.encoder) for entry in entries)
    for _, run in groupby(
        decoded, key=lambda each: None if isinstance(each, Block) else each[0].envelope.layout
    ):
        shown: list[tuple[Record, int]] = []
        for each in run:
            if isinstance(each, Block):
                pieces.append(each.outcomes)
                batch.ids.extend(each.ids)
                batch.sizes.append(len(each.outcomes))
                continue
            batch.served.append(each)
            batch.ids.extend(each[0].ids)
            batch.sizes.append(1 if each[0].ids else 0)
            if each[0].ids:
                shown.append(each)
        if shown:
            pieces.append(_outcomes_of(shown))
    return batch._replace(outcomes=Outcomes.joined([*map(shelf.adopt, pieces)])) if pieces else batch


def _outcomes_of(shown: Sequence[tuple[Record, int]]) -> Outcomes:
    records, chosen = zip(*shown, strict=True)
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
