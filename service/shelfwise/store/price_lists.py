"""A shelf's price lists and their history, as stored.

Each list, and each edit that moves a price, leaves a numbered *note* of its changes in the same atomic step.
Now and then the notes are folded into a part for each day.
"""

import asyncio
import struct
from collections.abc import Sequence

import numpy as np

from shelfwise.pricing.history import DAY_MS, KEPT_DAYS, Changes, Repricing
from shelfwise.pricing.lists import Board
from shelfwise.pricing.schedule import Schedule
from shelfwise.store import parts
from shelfwise.store.codec import pack, unpack
from shelfwise.store.keys import FOR_WORKERS, new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.news import announce

_NOTE, _DAY = "past:prices:note:", "past:prices:day:"
_DAYS_IN_RING = 128
_NOTES_TO_FOLD = 32
_WHOLE_DAY = 20_000  # changes; a day with more is thinned
_NOTED_AT = struct.Struct("<d")  # Redis puts it first


async def note_for(link: Link, shelf: str, repricing: Repricing, is_new: bool) -> tuple[bytes, bytes]:
    """The stamp of the lists that it was worked out for, and the note."""
    if is_new:
        return b"", pack(await asyncio.to_thread(repricing.changes, Board(), 0))
    reading = await parts.read(link, shelf, [parts.BOARD], timeout=PATIENT_SECONDS)

    def work_out() -> tuple[bytes, bytes]:
        stamp, board = reading.parts().get(parts.BOARD, (b"", Board()))
        return stamp, pack(repricing.changes(board, reading.meta.now_ms))

    return await asyncio.to_thread(work_out)


async def post_board(
    link: Link, shelf: str, meta: Meta, schedule: Schedule, board: Board, changes: Changes
) -> bool:
    """False if it came too late, or if any price has changed since `meta` was read."""
    starts = board.later.starts_ms if board.later else 0
    basis = meta.fields.get("life", ""), meta.number("price_notes")
    arguments = (*basis, starts, schedule.notice, new_stamp(), pack(changes), parts.BOARD, pack(board))
    try:
        reply = await link.run("post_prices", shelf, arguments, replicated=True, timeout=PATIENT_SECONDS)
    finally:  # it may have run all the same
        await announce(link, shelf, [FOR_WORKERS])
    return bool(reply[0] == b"ok")


async def read_changes(link: Link, shelf: str) -> Changes:
    while True:
        meta = await _meta(link, shelf)
        today = meta.now_ms // DAY_MS
        days = await parts.values(link, shelf, [*map(_day, range(today - KEPT_DAYS, today + 2))])
        notes = await parts.values(link, shelf, _notes_in(meta))
        if (await _meta(link, shelf)).number("folded_notes") == meta.number("folded_notes"):
            return Changes.joined([*_of_days(days), *_of_notes(notes)])


async def fold_notes(link: Link, shelf: str) -> None:
    """If there are enough of them. It also drops the days that are no longer kept."""
    meta = await _meta(link, shelf)
    if len(names := _notes_in(meta)) < _NOTES_TO_FOLD:
        return
    today, noted = meta.now_ms // DAY_MS, Changes.joined(_of_notes(await parts.values(link, shelf, names)))
    days = [day for day in np.unique(noted.times // DAY_MS).tolist() if day >= today - KEPT_DAYS]
    stored = await parts.values(link, shelf, [*map(_day, days)])

    def fold(day: int, earlier: bytes | None) -> bytes:
        changes = Changes.joined([*_of_days([earlier]), noted])
        changes = changes.taken(changes.times // DAY_MS == day)
        return pack(changes.thinned(meta.now_ms) if len(changes.keys) > _WHOLE_DAY else changes)

    expired = map(_day, range(today + 2 - _DAYS_IN_RING, today - KEPT_DAYS))
    changed = dict.fromkeys([*names, *expired], b"")
    for day, earlier in zip(days, stored, strict=True):
        changed[_day(day)] = await asyncio.to_thread(fold, day, earlier)
    basis = meta.fields.get("life", ""), meta.number("folded_notes"), meta.number("price_notes")
    arguments = (*basis, *(field for part in changed.items() for field in part))
    await link.run("fold_notes", shelf, arguments, timeout=PATIENT_SECONDS)


async def _meta(link: Link, shelf: str) -> Meta:
    return (await parts.read(link, shelf, (), timeout=PATIENT_SECONDS)).meta


def _day(number: int) -> str:
    return f"{_DAY}{number % _DAYS_IN_RING}"


def _notes_in(meta: Meta) -> list[str]:
    return [f"{_NOTE}{each + 1}" for each in range(meta.number("folded_notes"), meta.number("price_notes"))]


def _of_days(values: Sequence[bytes | None]) -> list[Changes]:
    return [Changes(*unpack(value)) for value in values if value]


def _of_notes(values: Sequence[bytes | None]) -> list[Changes]:
    """No change is earlier than its note."""
    found = []
    for value in filter(None, values):
        changes, (noted_at,) = Changes(*unpack(value[_NOTED_AT.size :])), _NOTED_AT.unpack_from(value)
        found.append(changes._replace(times=np.maximum(changes.times, int(noted_at))))
    return found
