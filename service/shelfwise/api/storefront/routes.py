"""The storefront's routes. The gateway answers them; FastAPI only describes them in /docs."""

from inspect import getdoc

from fastapi import APIRouter

from shelfwise.api.gateway import Handler
from shelfwise.api.openapi import json_body
from shelfwise.api.storefront.order_schemas import OrderRequest, OrderResponse
from shelfwise.api.storefront.schemas import (
    BatchResponse,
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
    for path, name, handler, body, answer in (
        ("/decide", "decide", storefront.decide, DecideRequest, DecideResponse),
        ("/prices", "get_prices", storefront.prices, PricesRequest, PricesResponse),
        ("/seen", "report_seen", storefront.seen, SeenRequest, FeedbackResponse),
        ("/feedback", "report_feedback", storefront.feedback, FeedbackRequest, FeedbackResponse),
        ("/feedback/batch", "report_feedback_batch", storefront.feedback_batch, FeedbackBatch, BatchResponse),
        ("/orders", "report_order", storefront.orders, OrderRequest, OrderResponse),
        ("/refund", "report_refund", storefront.refund, RefundRequest, FeedbackResponse),
    ):
        router.post(
            path, name=name, description=getdoc(handler), response_model=answer, openapi_extra=json_body(body)
        )(lambda: None)
        handlers[path] = handler
    return router, handlers
