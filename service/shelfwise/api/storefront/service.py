"""What each of the storefront's routes does."""

import asyncio
import os
from functools import partial
from hashlib import blake2b
from typing import Any, NamedTuple

from msgspec import json

from shelfwise.api.metrics import Metrics
from shelfwise.api.offload import HeavyDecisions
from shelfwise.api.problems import problem
from shelfwise.api.storefront.customers import baseline_rows, customer_for
from shelfwise.api.storefront.live import Live, LiveShelves
from shelfwise.api.storefront.quotes import Quotes, price_answer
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
from shelfwise.catalog.outcomes import PRICE
from shelfwise.catalog.settings import parse
from shelfwise.errors import Conflict, Invalid, ShelfwiseError, Unavailable
from shelfwise.holdout.uplift import HELD_OUT, TREATED, assign
from shelfwise.policies.decider import Decision
from shelfwise.pricing.tariff import Quote
from shelfwise.store.ledger import STALE, Ledger, decision_id
from shelfwise.store.link import Link
from shelfwise.store.records import NO_REQUEST, Envelope, pack_record, unpack_record

_MAX_ATTEMPTS = 8
_NO_QUOTE = Quote()


class _Draft(NamedTuple):
    envelope: Envelope
    decision: Decision
    ids: list[str]
    unknown: list[str]
    clamped: list[str]
    is_paused: bool


class Storefront:
    def __init__(self, link: Link, metrics: Metrics) -> None:
        self.shelves = LiveShelves(link, lambda shelf, now: self.ledger.heard_from(shelf, now))
        self.heavy = HeavyDecisions()
        self.ledger = Ledger(link, self.shelves.saw_stamp)
        self.quotes, self._metrics = Quotes(self.shelves, self.ledger), metrics

    async def decide(self, body: bytes) -> DecideResponse:
        request = parse(DecideRequest, body or b"{}")
        live = self.shelves.loaded.get(request.shelf) or await self.shelves.refresh(request.shelf)
        try:
            for attempt in range(_MAX_ATTEMPTS):
                if answer := await self._try_to_decide(live, request, is_fresh=attempt > 0):
                    return answer
                live = await self.shelves.current(request.shelf)
        except Unavailable:
            live = self.shelves.loaded.get(request.shelf, live)
        self._metrics.degraded.labels(request.shelf).inc()
        draft = await self._draft(live, request, degraded=True)
        return {**_answer(request, None, draft), "bin": None, "degraded": True}

    async def preview(self, request: DecideRequest) -> DecideResponse:
        live = (await self.shelves.current(request.shelf)).with_own_randomness()
        return _answer(request, None, await self._draft(live, request))

    async def prices(self, body: bytes) -> PricesResponse:
        request = parse(PricesRequest, body or b"{}")
        live, is_fresh = await self.quotes.fresh(request.shelf)
        quote = self.quotes.quote(await self.quotes.chain(request.shelf, live), request.customer_id)
        answer = partial(price_answer, live.tariff.shelf, quote, request.item_ids, not is_fresh)
        return await self.heavy.run(answer) if request.item_ids is None and live.is_large else answer()

    async def seen(self, body: bytes) -> dict[str, Any]:
        return await self.ledger.see(parse(SeenRequest, body).decision_id)

    async def feedback(self, body: bytes | dict[str, Any]) -> dict[str, Any]:
        request = parse(FeedbackRequest, body)
        field = "item_id" if request.items is None else "items"
        return await self.ledger.report(request.decision_id, request.basket(), field)

    async def refund(self, body: bytes) -> dict[str, Any]:
        request = parse(RefundRequest, body)
        return await self.ledger.refund(
            request.decision_id, request.refund_id, request.item_id, request.quantity
        )

    async def feedback_batch(self, body: bytes) -> dict[str, Any]:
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
        self, live: Live, request: DecideRequest, is_fresh: bool
    ) -> DecideResponse | None:
        """None if this worker's copy of the shelf was out of date.

        A copy that was read after the request came need not obey still later edits, or a stream of them
        could keep the customer waiting for ever.
        """
        try:
            draft = await self._draft(live, request)
        except Invalid:
            if is_fresh or (await self.shelves.current(request.shelf)).serving_stamp == live.serving_stamp:
                raise
            return None
        receipt = await self.ledger.record(
            request.shelf,
            live.loose_stamp if is_fresh else live.serving_stamp,
            pack_record(draft.envelope, draft.decision, draft.ids),
        )
        if isinstance(receipt, int):
            return None if receipt == STALE else _answer(request, receipt, draft)
        earlier = unpack_record(receipt[1], live.decider.shelf.encoder)
        if earlier.envelope.request != draft.envelope.request:
            raise Conflict("request_id: it was already used with a different body")
        return _answer(
            request, receipt[0], _Draft(earlier.envelope, earlier.decision(), earlier.ids, *draft[3:])
        )

    async def _draft(self, live: Live, request: DecideRequest, degraded: bool = False) -> _Draft:
        quote, settings = _NO_QUOTE, live.decider.shelf.settings
        if settings.has_price_lists or settings.prices_from:
            chain = await self.quotes.chain(request.shelf, live, may_ask=not degraded)
            quote = self.quotes.quote(chain, request.customer_id)
        envelope, decider = _envelope(live, request, quote), live.decider_at(quote.prices)
        decider = decider.fallback if degraded else decider
        shelf, describe = decider.shelf, partial(customer_for, decider, request)
        copies_much = request.item_features and live.is_large  # the whole table of features
        customer, unknown, clamped = await self.heavy.run(describe) if copies_much else describe()
        if envelope.arm == HELD_OUT or settings.paused:
            decision = decider.baseline(customer, baseline_rows(shelf, customer, request))
        elif live.is_heavy(len(customer.rows)):
            decision = await self.heavy.run(partial(decider.decide, customer, live.rng))
        elif customer is decider.anyone:
            decision = decider.decide(customer, live.rng)
        else:
            # Concurrent requests take each stage together, while its code is in the processor's cache.
            await asyncio.sleep(0)
            decision = decider.decide(customer, live.rng)
            await asyncio.sleep(0)
        ids = [shelf.ids[row] for row in decision.rows.tolist()]
        envelope = envelope._replace(is_clamped=True) if clamped else envelope
        return _Draft(envelope, decision, ids, unknown, clamped, settings.paused)


def _envelope(live: Live, request: DecideRequest, quote: Quote) -> Envelope:
    shelf, token = live.decider.shelf, os.urandom(8)
    arm, bucket, settings = quote.arm, quote.bucket, shelf.settings
    if (share := settings.holdout) and not settings.has_price_lists and not settings.paused:
        identity = request.customer_id or request.request_id
        place, bucket = assign(shelf.salt, identity) if identity else (live.rng.random(), token[0])
        arm = HELD_OUT if place < share else TREATED
    key, customer, salt = NO_REQUEST, 0, shelf.salt.encode()
    if request.customer_id:
        customer = int.from_bytes(
            blake2b(request.customer_id.encode(), salt=salt[:16], digest_size=4).digest()
        )
    if request.request_id:
        fields = vars(request).copy()
        if not request.deferred:  # as an earlier release hashed it, so that a repeat is still known
            del fields["deferred"]
        key = blake2b(request.request_id.encode(), key=salt, digest_size=16).digest()
        key += blake2b(json.encode(fields, order="sorted"), key=salt, digest_size=8).digest()
    return Envelope(
        token,
        key,
        shelf.settings.mode,
        arm,
        bucket,
        shelf.experiment,
        live.decider.snapshot.version,
        shelf.encoder.layout,
        customer,
        request.deferred,
    )


def _answer(request: DecideRequest, number: int | None, draft: _Draft) -> DecideResponse:
    envelope, decision, ids, unknown, clamped, is_paused = draft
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
    if unknown:
        answer["unknown_items"] = unknown
    if clamped:
        answer["clamped_features"] = clamped
    return answer
