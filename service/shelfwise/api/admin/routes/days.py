"""The route that gives revenue and uplift over a span of days."""

from datetime import date, timedelta
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from shelfwise.api.admin.reports.figures import read_figures, shop_summary
from shelfwise.api.admin.schemas.status import DayReport
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.catalog.local_time import day_of
from shelfwise.errors import Invalid
from shelfwise.store.codecs.totals import ShopTotals
from shelfwise.store.repositories.daily_totals import DayTotals, read_days
from shelfwise.store.repositories.shop_totals import read_shop_days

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
    """Get the exact totals for each day and for the whole span, and the uplift within it."""
    if first and last and first > last:
        raise Invalid("from: it is later than 'to'")
    figures = await read_figures(services, shelf)
    settings = figures.settings
    own = await read_days(services.redis, shelf)
    shop = await read_shop_days(services.redis, settings.catalog_from or shelf)
    end = (
        max([day_of(settings.timezone, figures.meta.now_ms), *own, *shop])
        if last is None
        else (last - _EPOCH).days
    )
    start = min([*own, *shop, end]) if first is None else (first - _EPOCH).days
    days = sorted(day for day in {*own, *shop} if start <= day <= end)

    def totals_of(span: list[int]) -> dict[str, Any]:
        ours = [own[day] for day in span if day in own]
        sums = {name: sum(getattr(each, name) for each in ours) for name in DayTotals._fields}
        return {**sums, "shop": shop_summary(ShopTotals.sum(shop[day] for day in span if day in shop))}

    answer: dict[str, Any] = {
        "from": _EPOCH + timedelta(start),
        "to": _EPOCH + timedelta(end),
        "currency": settings.currency,
        "timezone": settings.timezone,
        "total": totals_of(days),
        "days": [{"date": _EPOCH + timedelta(day), **totals_of([day])} for day in days],
    }
    if uplift := figures.uplift_document(
        await figures.report.bucket_totals_between(services.redis, shelf, start, end)
    ):
        answer["uplift"] = uplift
    return json_response(answer)
