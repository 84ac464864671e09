"""Recording what a shop has sold, whether it is reported as an order or as a decision's outcome."""

import asyncio
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from shelfwise.api.storefront.customers import MAX_UNKNOWN_REPORTED, customer_hash
from shelfwise.api.storefront.order_schemas import OrderRequest, OrderResponse
from shelfwise.api.storefront.quotes import PricesByRow, Quotes
from shelfwise.api.storefront.schemas import FeedbackRequest, RefundRequest
from shelfwise.api.storefront.shelf_cache import CachedShelf, ShelfCache
from shelfwise.catalog.local_time import milliseconds
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import NotFound, first_few
from shelfwise.store.codecs.orders import (
    Basket,
    ItemFacts,
    OrderLine,
    Refund,
    micros,
    order_key,
    pack_order,
    refund_key,
)
from shelfwise.store.repositories.ledger import Ledger, OrderReceipt, shelf_of_decision, unknown_decision
from shelfwise.store.repositories.parts import placements_in

_FORGOTTEN = (
    "Orders of that day were counted and are no longer kept, so this one may already be in the totals. "
    "Nothing was changed."
)
_OVERREFUNDED = "The refunds are more than was paid. They were counted. Do they include tax or shipping?"


class Sales:
    """This adds the catalogue's facts to a sale, and records it.

    It first uses the worker's copy of the shelf. If Redis finds that outdated, it reads the shelf and sends
    the sale again.
    """

    def __init__(self, shelves: ShelfCache, quotes: Quotes, ledger: Ledger) -> None:
        self._shelves = shelves
        self._quotes = quotes
        self._ledger = ledger

    async def feedback(self, request: FeedbackRequest) -> dict[str, Any]:
        """Record a decision's outcome."""
        field = "item_id" if request.items is None else "items"
        is_purchase = request.is_purchase()
        answer = None
        is_retry = False
        while answer is None:
            basket = await self._basket(request, is_retry) if is_purchase else None
            answer = await self._ledger.report(request.decision_id, basket, field)
            is_retry = True
        return answer

    async def refund(self, request: RefundRequest) -> dict[str, Any]:
        """Record a refund of a decision's purchase."""
        request.refund(str)  # a malformed request is refused before its decision is looked for
        _, cached = await self._shelf_of(request.decision_id, is_fresh=False)
        if request.item_id and request.item_id not in cached.lookup.shelf.row_of:  # it may have a new id
            _, cached = await self._shelf_of(request.decision_id, is_fresh=True)
        return await self._ledger.refund(request.decision_id, request.refund(cached.lookup.shelf.stored_id))

    async def order(self, request: OrderRequest) -> OrderResponse:
        """Record one state of an order in the books of its shop."""
        receipt = None
        is_retry = False
        while receipt is None:
            name = request.shelf
            cached = await self._shelves.get(name, is_retry)
            if cached.lookup.shelf.settings.catalog_from:
                name = (await self._quotes.fresh(name))[0].lookup.shelf.settings.catalog_from or name
                cached = await self._shelves.get(name, is_retry)
            receipt = await self._send_order(
                request, name, cached, b"" if is_retry else cached.serving_version
            )
            is_retry = True
        return _answer(request, cached.lookup.shelf, receipt)

    async def _shelf_of(self, decision: str, is_fresh: bool) -> tuple[str, CachedShelf]:
        if name := shelf_of_decision(decision):
            with suppress(NotFound):
                return name, await self._shelves.get(name, is_fresh)
        raise unknown_decision(decision)

    async def _basket(self, request: FeedbackRequest, is_retry: bool) -> Basket:
        name, cached = await self._shelf_of(request.decision_id, is_retry)
        lines = request.basket(cached.lookup.shelf.stored_id)
        items = {line.item: cached.facts_of(line.item) for line in lines}
        # Another variant than the one offered has its own price, if that is the same for everyone.
        if variants := [line.item for line in lines if line.price is None and items[line.item].variants]:
            chain = await self._quotes.chain(name, cached)
            if not any(each.lookup.shelf.settings.pricing == "per_customer" for _, each in chain):
                _add_prices(items, variants, cached.lookup.shelf, self._quotes.quote(chain).prices)
        order = order_key(request.order_id) if request.order_id else ""
        return Basket(lines, items, order, "" if is_retry else cached.serving_version.decode())

    async def _send_order(
        self, request: OrderRequest, name: str, cached: CachedShelf, version: bytes
    ) -> OrderReceipt | None:
        shelf = cached.lookup.shelf
        lines = [*_lines_of(request, shelf)]
        placed_at = milliseconds("placed_at", request.placed_at) if request.placed_at else None
        items = {line.item: cached.facts_of(line.item) for line in lines}
        if unpriced := [line.item for line in lines if line.total is None]:
            rows = _rows_of(unpriced, shelf)
            prices = await self._quotes.prices_at(
                name, cached, [*rows.values()], placed_at, request.customer_id
            )
            _add_prices(items, rows, shelf, prices)
        customer = customer_hash(shelf, request.customer_id)
        order = pack_order(
            request.order_id,
            lines,
            _refunds_of(request, shelf),
            items,
            is_cancelled=request.status == "cancelled",
            placed_at=placed_at,
            updated_at=milliseconds("updated_at", request.updated_at) if request.updated_at else None,
            customer=customer,
        )
        found: list[bytes] = []
        if placements := placements_in(cached.parts):
            named = {shelf_of_decision(line.decision) for line in lines if line.decision}
            asked = [each for each in placements if customer or each in named]
            found = await asyncio.gather(
                *(self._search(each, name, order, request.customer_id) for each in asked)
            )
        return await self._ledger.record_order(name, version, order, customer, b"".join(found))

    async def _search(self, placement: str, source: str, order: bytes, customer_id: str | None) -> bytes:
        with suppress(NotFound):
            for is_fresh in (False, True):
                shelf = (await self._shelves.get(placement, is_fresh)).lookup.shelf
                if shelf.settings.catalog_from == source:
                    return await self._ledger.find_decisions(
                        placement, order, customer_hash(shelf, customer_id)
                    )
        return b""


def _rows_of(stored_ids: Collection[str], shelf: Shelf) -> dict[str, int]:
    rows = ((each, shelf.row_of.get(shelf.present_id(each))) for each in stored_ids)
    return {stored_id: row for stored_id, row in rows if row is not None}


def _add_prices(
    items: dict[str, ItemFacts], stored_ids: Collection[str], shelf: Shelf, prices: PricesByRow | None
) -> None:
    """Give these items their listed prices. `prices` is by row, and is None or NaN where there is no list."""
    if prices is None:
        return
    for stored_id, row in _rows_of(stored_ids, shelf).items():
        if not math.isnan(price := float(prices[row])):
            items[stored_id] = replace(items[stored_id], price=price)


def _lines_of(request: OrderRequest, shelf: Shelf) -> Iterator[OrderLine]:
    for line in request.lines:
        total = None if line.total is None else micros(line.total)
        decision = line.decision_id if line.decision_id and shelf_of_decision(line.decision_id) else None
        yield OrderLine(shelf.stored_id(line.item_id), line.quantity, total, decision)


def _refunds_of(request: OrderRequest, shelf: Shelf) -> Iterator[Refund]:
    for refund in request.refunds:
        lines = tuple(OrderLine(shelf.stored_id(each.item_id), each.quantity) for each in refund.lines)
        amount = None if refund.amount is None else micros(refund.amount)
        yield Refund(refund_key(refund.refund_id), amount, lines, refund.restock)


def _answer(request: OrderRequest, shelf: Shelf, receipt: OrderReceipt) -> OrderResponse:
    lacking = [line for line in request.lines if shelf.present_id(line.item_id) not in shelf.row_of]
    status: Any = "stale" if receipt.status == "forgotten" else receipt.status
    unknown = list(dict.fromkeys(line.item_id for line in lacking))[:MAX_UNKNOWN_REPORTED]
    answer: OrderResponse = {"status": status, "decisions": receipt.decisions, "unknown_items": unknown}
    warnings = [_FORGOTTEN] * (receipt.status == "forgotten") + [_OVERREFUNDED] * receipt.is_overrefunded
    if unpriced := [line.item_id for line in lacking if line.total is None]:
        warnings.append(f"{first_few('Item', unpriced)}: the shelf has no price for it, so give a total.")
    if warnings:
        answer["warnings"] = warnings
    return answer
