"""Drafting a shelf's next price list, and approving it.

A draft is drawn when somebody first asks for it, and stays until its period starts or the merchant changes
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
from shelfwise.pricing.drafts import Draft, DraftInputs, digest_of, draw, with_held_items
from shelfwise.pricing.lists import PriceList
from shelfwise.store.connection.client import MAX_ATTEMPTS, RedisClient
from shelfwise.store.repositories import drafts, parts
from shelfwise.trainer.price_posting import ShelfState, read_state, settle, with_sales

Status = Literal["proposal", "preview", "awaiting_approval", "approved", "scheduled"]
_UNPOSTED: dict[str, Status] = {
    "automatic": "preview",
    "manual": "awaiting_approval",
    "propose_only": "proposal",
}
_LARGE_CATALOG = 5_000


class NextList(NamedTuple):
    """This is the list for the next period."""

    draft_inputs: DraftInputs
    draft: Draft
    price_list: PriceList  # with any items held back
    status: Status


async def find_next_list(redis: RedisClient, executor: Executor, name: str, known: parts.Parts) -> NextList:
    """Return the list that is posted for the next period, or else the draft for it."""
    for _ in range(MAX_ATTEMPTS):
        state = await read_state(redis, name, known)
        known = state.found
        stored, found = await _stored(redis, name, state)
        if found:
            return found
        if (informed := await with_sales(redis, name, state)) is None:
            continue
        job = partial(_draft, informed.draft_inputs, _next_start(state))
        draft = await executor.run(job, len(state.draft_inputs.shelf.ids) > _LARGE_CATALOG)
        if await drafts.save_draft(redis, name, state.meta, stored, draft):
            return _unposted(state.draft_inputs, draft)
    raise Overloaded(BUSY)


def _draft(draft_inputs: DraftInputs, starts_ms: int) -> Draft:
    return draw(draft_inputs, starts_ms)[0]  # the history is large, and need not leave the subprocess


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
        if state.draft_inputs.shelf.settings.only_proposes:
            raise Conflict("price_approval is 'propose_only', so no list can apply; set it to 'manual' first")
        if not found or found.price_list.list_id != list_id:
            raise Conflict(
                f"list_id: the list {quoted(list_id)} has been replaced, or its period has begun; get the "
                "next list again"
            )
        if state.now_ms > found.price_list.starts_ms - state.schedule.notice:
            raise Conflict("list_id: that list is about to start, and can no longer be changed")
        is_held = _flags_of(hold, state.draft_inputs.shelf)
        draft, price_list = await asyncio.to_thread(with_held_items, found.draft, state.draft_inputs, is_held)
        informed = None if dry_run else await with_sales(redis, name, state)
        if dry_run or (informed and await settle(redis, name, informed, draft, price_list)):
            return NextList(state.draft_inputs, draft, price_list, found.status if dry_run else "approved")
    raise Overloaded(BUSY)


async def _stored(
    redis: RedisClient, name: str, state: ShelfState
) -> tuple[drafts.StoredDraft, NextList | None]:
    """Read the part for the next draft, and return it with its list unless that is outdated."""
    draft_inputs = state.draft_inputs
    settings = draft_inputs.shelf.settings
    if settings.catalog_from:
        raise Conflict(
            f"this shelf is a placement, so its prices are those of {quoted(settings.catalog_from)}"
        )
    if settings.pricing != "posted":
        raise Conflict(f"pricing is {quoted(settings.pricing)}, and only 'posted' has one list for everyone")
    if not draft_inputs.shelf.ids:
        raise Conflict("the shelf has no items yet")
    current = draft_inputs.current
    number = current.number + 1 if current else 1
    stored = await drafts.read_draft(redis, name, number)
    draft = stored.draft
    if draft is None or draft.price_list.number != number or draft.reasons is None:
        return stored, None
    pending = draft_inputs.pending
    if pending and pending.list_id == draft.price_list.list_id:
        return stored, NextList(
            draft_inputs, draft, pending, "approved" if draft.is_approved else "scheduled"
        )
    digest = await asyncio.to_thread(digest_of, draft_inputs.shelf)
    is_valid = (draft.price_list.starts_ms, draft.inputs_digest) == (_next_start(state), digest)
    return stored, _unposted(draft_inputs, draft) if is_valid and not draft.is_approved else None


def _next_start(state: ShelfState) -> int:
    pending = state.draft_inputs.pending
    return pending.starts_ms if pending else state.schedule.next_start(state.meta.now_ms, 0)


def _unposted(draft_inputs: DraftInputs, draft: Draft) -> NextList:
    status = _UNPOSTED[draft_inputs.shelf.settings.price_approval]
    return NextList(draft_inputs, draft, draft.price_list, status)


def _flags_of(ids: Sequence[str], shelf: Shelf) -> Flags:
    if unknown := [item_id for item_id in ids if item_id not in shelf.row_of]:
        raise Invalid(f"hold: the shelf has no {first_few('item', unknown)}; nothing was approved")
    flags = np.zeros(len(shelf.ids), np.bool_)
    flags[[shelf.row_of[item_id] for item_id in ids]] = True
    return flags
