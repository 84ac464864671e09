"""Fixing a shelf's prices for the next period, from its published model and its orders.

A period's prices are settled once its list is posted, or once it is certain that the present list stays.
This never waits for a refit.
"""

import asyncio
import time
from dataclasses import replace
from typing import NamedTuple

from shelfwise.pricing.drafts import Draft, DraftInputs, draw
from shelfwise.pricing.history import PriceChanges, changes_by
from shelfwise.pricing.lists import PostedLists, PriceList, PricingInputs
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.values import pack
from shelfwise.store.connection.client import LONG_TIMEOUT, MAX_ATTEMPTS, RedisClient
from shelfwise.store.repositories import drafts, parts, sales_history
from shelfwise.store.repositories.price_lists import compact_changes, settle_prices


class ShelfState(NamedTuple):
    """This is a shelf as it was read at one moment."""

    meta: Metadata
    found: parts.Parts
    draft_inputs: DraftInputs
    read_at: float  # by this process's monotonic clock

    @property
    def schedule(self) -> Schedule:
        return Schedule.of(self.draft_inputs.shelf.settings)

    @property
    def now_ms(self) -> float:
        return self.meta.now_ms + (time.monotonic() - self.read_at) * 1000

    @property
    def settled_from(self) -> int:
        """Return the start of the last period whose prices are settled."""
        later = self.draft_inputs.posted.later
        return max(later.starts_ms if later else 0, self.meta.number("listed_from"))


async def read_state(redis: RedisClient, name: str, known: parts.Parts) -> ShelfState:
    """Read a shelf without its sales. Parts that are `known` and unchanged are not fetched."""
    reading = await parts.read(redis, name, parts.SERVING, known, LONG_TIMEOUT)
    read_at = time.monotonic()
    meta = reading.meta

    def decode() -> ShelfState:
        found = reading.parts()
        models = parts.shelf_in(found), parts.snapshot_in(found), parts.posted_lists_in(found)
        return ShelfState(meta, found, DraftInputs(*models, meta.now_ms, meta.decisions), read_at)

    return await asyncio.to_thread(decode)


async def with_sales(redis: RedisClient, name: str, state: ShelfState) -> ShelfState | None:
    """Add the sales of a shop. Return None if its prices have been settled since the state was read."""
    shelf = state.draft_inputs.shelf
    if not shelf.settings.prices_for_shop or not shelf.ids:
        return state
    sales = await sales_history.read_sales(redis, name, state.meta)
    status = await sales_history.read_shop_status(redis, name)
    return sales and state._replace(draft_inputs=state.draft_inputs._replace(sales=sales, last_status=status))


async def post_next_list(redis: RedisClient, name: str) -> bool:
    """Settle the next period's prices. Return False if that is not due, as when another learner was first.

    Under manual approval, the present list stays. A concurrent edit needs no new list, since a list is always
    applied to the present catalogue.
    """
    first = await read_state(redis, name, {})
    settings = first.draft_inputs.shelf.settings
    now_ms = first.meta.now_ms
    if not settings.has_price_lists or first.schedule.due(now_ms, first.settled_from) > now_ms:
        return False
    state = await with_sales(redis, name, first)
    if state is None:
        return False
    starts_ms = state.schedule.next_start(state.now_ms, state.settled_from)
    draft, history = await asyncio.to_thread(draw, state.draft_inputs, starts_ms)
    for _ in range(MAX_ATTEMPTS):
        # If drawing took too long, the list waits for the period after.
        starts_ms = state.schedule.next_start(state.now_ms, state.settled_from)
        draft = replace(draft, price_list=replace(draft.price_list, starts_ms=starts_ms))
        price_list = None if settings.needs_approval else draft.price_list
        if await settle(redis, name, state, draft, price_list, history):
            return True
        state = await with_sales(redis, name, await read_state(redis, name, state.found))
        if state is None or _preconditions(state) != _preconditions(first):
            return False
        history = None
    return False


def _preconditions(state: ShelfState) -> tuple[object, ...]:
    shelf = state.draft_inputs.shelf
    modes = shelf.settings.pricing, shelf.settings.needs_approval, shelf.settings.prices_for_shop
    return state.meta.number("settlements"), state.draft_inputs.posted.later, *modes, shelf.salt


async def settle(
    redis: RedisClient,
    name: str,
    state: ShelfState,
    draft: Draft,
    price_list: PriceList | None,
    history: SalesHistory | None = None,
) -> bool:
    """Post a list for the draft's period, or with None let the present one stay.

    `history` is the state's own, brought up to date. Return False if the period is too near, or if any price
    has changed since the state was read.
    """
    changes, changed = await asyncio.to_thread(_settlement, state.draft_inputs, draft, price_list, history)
    starts_ms = draft.price_list.starts_ms
    if not await settle_prices(redis, name, state.meta, starts_ms, state.schedule.notice, changes, changed):
        return False
    await sales_history.trim_sales_log(redis, name)
    await compact_changes(redis, name)
    return True


def _settlement(
    draft_inputs: DraftInputs, draft: Draft, price_list: PriceList | None, history: SalesHistory | None
) -> tuple[PriceChanges, dict[str, bytes]]:
    """Return the changes of price, and the parts to store."""
    changes = PriceChanges.joined([])
    changed = {}
    if price_list:
        current = draft_inputs.current
        changes = changes_by(price_list, current, PricingInputs.of(draft_inputs.shelf), draft_inputs.pending)
        changed[parts.POSTED_LISTS] = pack(PostedLists(current, price_list))
        changed[drafts.part_for(price_list.number)] = pack(draft)
    if draft_inputs.sales:
        history = history or draft_inputs.history()
        assert history
        changed |= sales_history.changed_parts(draft_inputs.sales[0], history)
        if draft.shop_status:
            changed[sales_history.SHOP_STATUS] = pack(draft.shop_status)
    return changes, changed
