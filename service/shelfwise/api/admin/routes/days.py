"""The route that gives revenue and uplift over a span of days."""

from datetime import date, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from shelfwise.api.admin.reports.figures import read_figures
from shelfwise.api.admin.schemas.status import DayReport
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.errors import Invalid
from shelfwise.store.repositories.daily_totals import DayTotals, read_days

router = APIRouter(tags=["status"])
_EPOCH = date(1970, 1, 1)


@router.get("/shelves/{shelf}/days", response_model=DayReport)
async def get_days(
    shelf: ShelfPath,
    services: ServicesDep,
    first: Annotated[
        date | None, Query(alias="from", description="The first day. By default, it is the shelf's first.")
    ] = None,
    last: Annotated[
        date | None,
        Query(alias="to", description="The last day, which is included. By default, it is today."),
    ] = None,
) -> Response:
    """Get the exact totals for each day in UTC and for the whole span, and the uplift within it."""
    if first and last and first > last:
        raise Invalid("from: it is later than 'to'")
    figures = await read_figures(services, shelf)
    days, today = await read_days(services.redis, shelf)
    end = today if last is None else (last - _EPOCH).days
    start = min([*days, end]) if first is None else (first - _EPOCH).days
    within = {day: totals for day, totals in days.items() if start <= day <= end}
    answer: dict[str, Any] = {
        "from": _EPOCH + timedelta(start),
        "to": _EPOCH + timedelta(end),
        "currency": figures.settings.currency,
        "total": {name: sum(getattr(each, name) for each in within.values()) for name in DayTotals._fields},
        "days": [{"date": _EPOCH + timedelta(day), **totals._asdict()} for day, totals in within.items()],
    }
    if uplift := figures.uplift_document(
        await figures.report.bucket_totals_between(services.redis, shelf, start, end)
    ):
        answer["uplift"] = uplift
    return json_response(answer)
