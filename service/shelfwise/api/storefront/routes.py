"""The storefront's routes. The gateway answers them; FastAPI only describes them in /docs."""

from typing import Any

from fastapi import APIRouter

from shelfwise.api.gateway import Handler
from shelfwise.api.openapi import json_body
from shelfwise.api.storefront.schemas import (
    DecideRequest,
    DecideResponse,
    FeedbackBatch,
    FeedbackRequest,
    FeedbackResponse,
    PricesRequest,
    PricesResponse,
    RefundRequest,
    SeenRequest,
)
from shelfwise.api.storefront.service import Storefront


def storefront_routes(storefront: Storefront) -> tuple[APIRouter, dict[str, Handler]]:
    """Return the routes for FastAPI to describe, and the handler of each path for the gateway to call."""
    router = APIRouter(tags=["storefront"])
    handlers = dict[str, Handler]()

    def add(path: str, summary: str, handler: Handler, body: Any, answer: Any) -> None:
        router.post(path, name=summary, response_model=answer, openapi_extra=json_body(body))(lambda: None)
        handlers[path] = handler

    add("/decide", "Choose items and prices", storefront.decide, DecideRequest, DecideResponse)
    add("/prices", "Give the prices that hold now", storefront.prices, PricesRequest, PricesResponse)
    add("/seen", "Say that a deferred decision was seen", storefront.seen, SeenRequest, FeedbackResponse)
    add("/feedback", "Report an outcome", storefront.feedback, FeedbackRequest, FeedbackResponse)
    add("/feedback/batch", "Report many outcomes", storefront.feedback_batch, FeedbackBatch, dict[str, Any])
    add("/refund", "Take back part of a purchase", storefront.refund, RefundRequest, FeedbackResponse)
    return router, handlers
