"""The handlers of the storefront's routes."""

import asyncio
import os
from functools import partial
from hashlib import blake2b
from typing import Any, NamedTuple

from shelfwise.api.problems import problem
from shelfwise.api.storefront.customers import Remarks, baseline_rows, customer_for, customer_hash
from shelfwise.api.storefront.offload import HeavyDecisions
from shelfwise.api.storefront.order_schemas import OrderRequest, OrderResponse
from shelfwise.api.storefront.quotes import Quotes, price_answer, with_source
from shelfwise.api.storefront.sales import Sales
from shelfwise.api.storefront.schemas import (
    DecideRequest,
    DecideResponse,
    FeedbackBatch,
    FeedbackRequest,
    PricesRequest,
    PricesResponse,
    RefundRequest,
    SeenRequest,
)
from shelfwise.api.storefront.shelf_cache import CachedShelf, ShelfCache
from shelfwise.api.worker_metrics import Metrics
from shelfwise.catalog.outcomes import PRICE
from shelfwise.errors import Conflict, Invalid, RedisFull, ShelfwiseError, Unavailable
from shelfwise.holdout.uplift import HELD_OUT, TREATED, assign
from shelfwise.policies.decider import Decision
from shelfwise.pricing.lookup import Quote
from shelfwise.store.codecs.decisions import NO_REQUEST, Envelope, pack_record, unpack_record
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.ledger import STALE, Ledger, decision_id
from shelfwise.validation import parse

_MAX_ATTEMPTS = 8
_NO_QUOTE = Quote()


class _Draft(NamedTuple):
    """This is a decision that has not been recorded yet."""

    envelope: Envelope
    decision: Decision
    ids: list[str]
    remarks: Remarks
    is_paused: bool


class Storefront:
    """Each public method answers one route, and its docstring describes that route in /docs."""

    def __init__(self, redis: RedisClient, metrics: Metrics) -> None:
        self.shelves = ShelfCache(redis, lambda shelf, now: self.ledger.record_reply(shelf, now))
        self.heavy = HeavyDecisions()
        self.ledger = Ledger(redis, self.shelves.saw_version)
        self.quotes = Quotes(redis, self.shelves, self.ledger)
        self._sales = Sales(self.shelves, self.quotes, self.ledger)
        self._metrics = metrics

    async def decide(self, body: bytes) -> DecideResponse:
        """Choose which items to show, and at what prices.

        If Redis cannot be reached, the answer comes from the last known model and is marked as degraded.
        """
        request = parse(DecideRequest, body or b"{}")
        cached = self.shelves.loaded.get(request.shelf) or await self.shelves.refresh(request.shelf)
        try:
            for attempt in range(_MAX_ATTEMPTS):
                if answer := await self._try_to_decide(cached, request, is_fresh=attempt > 0):
                    return answer
                cached = await self.shelves.current(request.shelf)
        except RedisFull:  # no notification can be sent either, so look for a pause
            cached, _ = await self.quotes.fresh(request.shelf)
        except Unavailable:
            cached = self.shelves.loaded.get(request.shelf, cached)
        self._metrics.degraded.labels(request.shelf).inc()
        draft = await self._draft(cached, request, degraded=True)
        return {**_answer(request, None, draft), "bin": None, "degraded": True}

    async def preview(self, request: DecideRequest) -> DecideResponse:
        """Decide without recording anything."""
        cached = (await self.shelves.current(request.shelf)).with_own_randomness()
        return _answer(request, None, await self._draft(cached, request))

    async def prices(self, body: bytes) -> PricesResponse:
        """Get the prices that hold now, for a product page or a cart. Nothing is recorded."""
        request = parse(PricesRequest, body or b"{}")
        cached, is_fresh = await self.quotes.fresh(request.shelf)
        quote = self.quotes.quote(await self.quotes.chain(request.shelf, cached), request.customer_id)
        answer = partial(price_answer, cached.lookup.shelf, quote, request.item_ids, not is_fresh)
        return await self.heavy.run(answer) if request.item_ids is None and cached.is_large else answer()

    async def seen(self, body: bytes) -> dict[str, Any]:
        """Report that a customer has seen a deferred decision."""
        return await self.ledger.see(parse(SeenRequest, body).decision_id)

    async def feedback(self, body: bytes | dict[str, Any]) -> dict[str, Any]:
        """Report what a customer bought from an offer, or that they bought nothing. A repeat counts once."""
        return await self._sales.feedback(parse(FeedbackRequest, body))

    async def orders(self, body: bytes) -> OrderResponse:
        """Report the whole present state of an order. Repeats, and any order of arrival, are safe."""
        return await self._sales.order(parse(OrderRequest, body))

    async def refund(self, body: bytes) -> dict[str, Any]:
        """Report a refund of a purchase that was sent to /feedback. A repeat counts once."""
        return await self._sales.refund(parse(RefundRequest, body))

    async def feedback_batch(self, body: bytes) -> dict[str, Any]:
        """Report up to 1,000 outcomes. After a 503, send the whole batch again."""
        results = await asyncio.gather(*map(self._one_of_batch, parse(FeedbackBatch, body).events))
        for result in results:
            if result.get("code") == Unavailable.status:  # the whole batch is safe to send again
                raise Unavailable(result["detail"])
        return {"results": results}

    async def _one_of_batch(self, event: Any) -> dict[str, Any]:
        try:
            return await self.feedback(event)
        except ShelfwiseError as error:
            return {
                "status": "error",
                "code": error.status,
                "detail": problem(error.status, str(error))["detail"],
            }

    async def _try_to_decide(
        self, cached: CachedShelf, request: DecideRequest, is_fresh: bool
    ) -> DecideResponse | None:
        """Decide and record, or return None if this worker's copy of the shelf was out of date.

        A copy that was read after the request arrived need not obey still later edits. Otherwise a stream of
        edits could keep the customer waiting for ever.
        """
        try:
            draft = await self._draft(cached, request)
        except Invalid:
            if (
                is_fresh
                or (await self.shelves.current(request.shelf)).serving_version == cached.serving_version
            ):
                raise
            return None
        shelf = cached.decider.shelf
        receipt = await self.ledger.record(
            request.shelf,
            cached.arrays_version if is_fresh else cached.serving_version,
            pack_record(
                draft.envelope,
                draft.decision,
                [*map(shelf.stored_id, draft.ids)] if shelf.first_ids else draft.ids,
            ),
        )
        if isinstance(receipt, int):
            return None if receipt == STALE else _answer(request, receipt, draft)
        earlier = unpack_record(receipt[1], shelf.encoder)
        if earlier.envelope.request != draft.envelope.request:
            raise Conflict("request_id: it was already used with a different body")
        ids = [*map(shelf.present_id, earlier.ids)]
        return _answer(request, receipt[0], _Draft(earlier.envelope, earlier.decision(), ids, *draft[3:]))

    async def _draft(self, cached: CachedShelf, request: DecideRequest, degraded: bool = False) -> _Draft:
        quote = _NO_QUOTE
        settings = cached.decider.shelf.settings
        if settings.has_price_lists or settings.leader:
            chain = await self.quotes.chain(request.shelf, cached, may_ask=not degraded)
            quote = self.quotes.quote(chain, request.customer_id)
            cached = with_source(chain)
            settings = cached.decider.shelf.settings
        envelope = _envelope(cached, request, quote)
        decider = cached.decider_at(quote.prices)
        decider = decider.fallback if degraded else decider
        shelf = decider.shelf
        describe = partial(customer_for, decider, request)
        copies_much = request.item_features and cached.is_large  # the whole table of features
        customer, remarks = await self.heavy.run(describe) if copies_much else describe()
        if envelope.arm == HELD_OUT or settings.paused:
            decision = decider.baseline(customer, baseline_rows(shelf, customer, request))
        elif cached.is_heavy(len(customer.rows)):
            decision = await self.heavy.run(partial(decider.decide, customer, cached.rng))
        elif customer is decider.anonymous:
            decision = decider.decide(customer, cached.rng)
        else:
            # Concurrent requests take each stage together, while its code is in the processor's cache.
            await asyncio.sleep(0)
            decision = decider.decide(customer, cached.rng)
            await asyncio.sleep(0)
        ids = [shelf.ids[row] for row in decision.rows.tolist()]
        if remarks.clamped_features or remarks.unknown_context:
            envelope = envelope._replace(
                is_clamped=bool(remarks.clamped_features), has_unknown_context=bool(remarks.unknown_context)
            )
        return _Draft(envelope, decision, ids, remarks, settings.paused)


def _envelope(cached: CachedShelf, request: DecideRequest, quote: Quote) -> Envelope:
    shelf = cached.decider.shelf
    token = os.urandom(8)
    arm = quote.arm
    bucket = quote.bucket
    settings = shelf.settings
    if (share := settings.holdout) and not settings.has_price_lists and not settings.paused:
        identity = request.customer_id or request.request_id
        place, bucket = assign(shelf.salt, identity) if identity else (cached.rng.random(), token[0])
        arm = HELD_OUT if place < share else TREATED
    key = NO_REQUEST
    if request.request_id:
        salt = shelf.salt.encode()
        key = blake2b(request.request_id.encode(), key=salt, digest_size=16).digest()
        key += blake2b(request.fingerprint(), key=salt, digest_size=8).digest()
    return Envelope(
        token,
        key,
        shelf.settings.mode,
        arm,
        bucket,
        shelf.experiment,
        cached.decider.snapshot.version,
        shelf.encoder.layout,
        customer_hash(shelf, request.customer_id),
        request.deferred,
    )


def _answer(request: DecideRequest, number: int | None, draft: _Draft) -> DecideResponse:
    envelope, decision, ids, remarks, is_paused = draft
    prices = decision.table[PRICE].tolist() if ids else []
    answer: DecideResponse = {
        "decision_id": None if number is None else decision_id(request.shelf, number, envelope.token),
        "shelf": request.shelf,
        "offers": [{"item_id": item_id, "price": price} for item_id, price in zip(ids, prices, strict=True)],
        "mode": envelope.mode,
        "bin": decision.bin,
        "model_version": envelope.model_version,
        "expected_revenue": decision.expected_revenue,
        "degraded": False,
        "holdout": envelope.arm == HELD_OUT,
    }
    if is_paused:
        answer["paused"] = True
    if decision.lower_bound is not None:
        answer["lower_bound"] = decision.lower_bound
    if remarks.unknown_items:
        answer["unknown_items"] = remarks.unknown_items
    if remarks.unknown_context:
        answer["unknown_context"] = remarks.unknown_context
    if remarks.clamped_features:
        answer["clamped_features"] = remarks.clamped_features
    return answer
