"""The storefront's routes as /docs shows them. The gateway answers them before FastAPI can."""

from typing import Any

from fastapi import APIRouter, Request

from shelfwise.api.bodies import read_json_body
from shelfwise.api.gateway import Handler
from shelfwise.api.openapi import json_body
from shelfwise.api.storefront.schemas import (
    DecideRequest,
    DecideResponse,
    FeedbackBatch,
    FeedbackRequest,
    FeedbackResponse,
)
from shelfwise.api.storefront.service import Storefront


def storefront_routes(storefront: Storefront) -> tuple[APIRouter, dict[str, Handler]]:
    router, handlers = APIRouter(tags=["storefront"]), dict[str, Handler]()

    def add(path: str, summary: str, handler: Handler, body: Any, answer: Any) -> None:
        async def endpoint(request: Request) -> Any:
            return await handler(await read_json_body(request.scope, request.receive))

        router.post(path, name=summary, response_model=answer, openapi_extra=json_body(body))(endpoint)
        handlers[path] = handler

    add("/decide", "Choose items and prices", storefront.decide, DecideRequest, DecideResponse)
    add("/feedback", "Report an outcome", storefront.feedback, FeedbackRequest, FeedbackResponse)
    add("/feedback/batch", "Report many outcomes", storefront.feedback_batch, FeedbackBatch, dict[str, Any])
    return router, handlers
