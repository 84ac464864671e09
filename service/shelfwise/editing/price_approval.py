"""Proposing a shelf's next price list, and approving it.

A proposal is drawn when somebody first asks for it, and stays until its period starts or the merchant changes
anything that it depends on.
"""

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags
from shelfwise.editing.executor import Executor
from shelfwise.editing.shelf_editor import BUSY
from shelfwise.errors import Conflict, Invalid, Overloaded, first_few, quoted
from shelfwise.pricing.drafts import Draft, Situation, digest_of, draw, with_held_items
from shelfwise.pricing.lists import PriceList
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories import drafts, parts
from shelfwise.trainer.price_posting import MAX_ATTEMPTS, ShelfState, read_state, settle, with_sales

Status = Literal["preview", "awaiting_approval", "approved", "scheduled"]
_LARGE_CATALOG = 5_000


class NextList(NamedTuple):
    """This is the list for the next period."""

    situation: Situation
    draft: Draft
    price_list: PriceList  # with any items held back
    status: Status


async def next_list(redis: RedisClient, executor: Executor, name: str, known: parts.Parts) -> NextList:
    """Return the list that is posted for the next period, or else the one that is proposed for it."""
    for _ in range(MAX_ATTEMPTS):
        state = await read_state(redis, name, known)
        known = state.found
        stored, found = await _stored(redis, name, state)
        if found:
            return found
        if (informed := await with_sales(redis, name, state)) is None:
            continue
        job = partial(_proposal, informed.situation, _next_start(state))
        draft = await executor.run(job, len(state.situation.shelf.ids) > _LARGE_CATALOG)
        if await drafts.save_proposal(redis, name, state.meta, stored, draft):
            return _proposed(state.situation, draft)
    raise Overloaded(BUSY)


def _proposal(situation: Situation, starts_ms: int) -> Draft:
    return draw(situation, starts_ms)[0]


async def approve(
    redis: RedisClient,
    name: str,
    known: parts.Parts,
    list_id: str,
    hold: Sequence[str],
    dry_run: bool = False,
) -> NextList:
    """Post the next list, with these items at their present prices. Approving it again replaces `hold`."""
    for _ in range(MAX_ATTEMPTS):
        state = await read_state(redis, name, known)
        known = state.found
        _, found = await _stored(redis, name, state)
        if not found or found.price_list.list_id != list_id:
            raise Conflict(
                f"list_id: the list {quoted(list_id)} has been replaced, or its period has begun; get the "
                "next list again"
            )
        if state.now_ms > found.price_list.starts_ms - state.schedule.notice:
            raise Conflict("list_id: that list is about to start, and can no longer be changed")
        is_held = _flags_of(hold, state.situation.shelf)
        draft, price_list = await asyncio.to_thread(with_held_items, found.draft, state.situation, is_held)
        informed = None if dry_run else await with_sales(redis, name, state)
        if dry_run or (informed and await settle(redis, name, informed, draft, price_list)):
            return NextList(state.situation, draft, price_list, found.status if dry_run else "approved")
    raise Overloaded(BUSY)


async def _stored(
    redis: RedisClient, name: str, state: ShelfState
) -> tuple[drafts.StoredDraft, NextList | None]:
    """Read the part for the next draft, and return it with its list unless that is outdated."""
    situation = state.situation
    settings = situation.shelf.settings
    if settings.catalog_from:
        raise Conflict(
            f"this shelf is a placement, so its prices are those of {quoted(settings.catalog_from)}"
        )
    if settings.pricing != "posted":
        raise Conflict(f"pricing is {quoted(settings.pricing)}, and only 'posted' has one list for everyone")
    if not situation.shelf.ids:
        raise Conflict("the shelf has no items yet")
    current = situation.current
    number = current.number + 1 if current else 1
    stored = await drafts.read_draft(redis, name, number)
    draft = stored.draft
    if draft is None or draft.price_list.number != number or draft.reasons is None:
        return stored, None
    later = situation.posted.later
    if later and later is not current and later.list_id == draft.price_list.list_id:
        return stored, NextList(situation, draft, later, "approved" if draft.is_approved else "scheduled")
    digest = await asyncio.to_thread(digest_of, situation.shelf)
    is_valid = (draft.price_list.starts_ms, draft.inputs_digest) == (_next_start(state), digest)
    return stored, _proposed(situation, draft) if is_valid and not draft.is_approved else None


def _next_start(state: ShelfState) -> int:
    later = state.situation.posted.later
    is_pending = later and later is not state.situation.current
    return later.starts_ms if later and is_pending else state.schedule.next_start(state.meta.now_ms, 0)


def _proposed(situation: Situation, draft: Draft) -> NextList:
    status: Status = "awaiting_approval" if situation.shelf.settings.needs_approval else "preview"
    return NextList(situation, draft, draft.price_list, status)


def _flags_of(ids: Sequence[str], shelf: Shelf) -> Flags:
    if unknown := [item_id for item_id in ids if item_id not in shelf.row_of]:
        raise Invalid(f"hold: the shelf has no {first_few('item', unknown)}; nothing was approved")
    flags = np.zeros(len(shelf.ids), np.bool_)
    flags[[shelf.row_of[item_id] for item_id in ids]] = True
    return flags
