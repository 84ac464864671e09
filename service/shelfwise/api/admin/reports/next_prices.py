"""A shelf's next price list, beside its present prices."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from shelfwise.api.admin.reports.reasons import (
    explanations,
    gain_sentence,
    interval_document,
    status_document,
)
from shelfwise.api.storefront.quotes import timestamp
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT, MONEY_DECIMALS
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import find, take_or
from shelfwise.editing.price_approval import NextList
from shelfwise.pricing.lists import PricingInputs, prices_under
from shelfwise.pricing.reasons import Cause


class NextPricesQuery(BaseModel):
    """These options select a page of the next list."""

    limit: int = Field(1_000, ge=0, le=MAX_ITEMS, description="The most items to return.")
    offset: int = Field(0, ge=0, le=MAX_ITEMS, description="The number of items to skip.")
    q: str = Field("", max_length=MAX_TEXT, description="Part of an id or a title, in any letter case.")
    changed: bool = Field(
        False, description="Give only the items whose price changes, or that are held back."
    )
    sort: Literal["catalog", "gain"] = Field(
        "catalog", description="With `gain`, the prices that are expected to gain or cost most come first."
    )


def next_prices_document(found: NextList, query: NextPricesQuery) -> dict[str, Any]:
    """Return the answer of `/prices/next`."""
    draft_inputs, draft, price_list, status = found
    shelf = draft_inputs.shelf
    reasons = draft.reasons
    assert reasons
    inputs = PricingInputs.of(shelf)
    present, coming = (prices_under(each, inputs)[0] for each in (draft_inputs.current, price_list))
    places = find(shelf.keys, draft.price_list.keys)
    is_held = np.isin(shelf.keys, draft.held)
    is_test = (take_or(reasons.causes, places, Cause.NO_EVIDENCE) == Cause.TEST) & ~is_held

    rows = np.flatnonzero(((present != coming) | is_held | (not query.changed)) & shelf.search(query.q))
    if query.sort == "gain":
        rows = rows[np.argsort(-np.abs(take_or(reasons.gains[0], places[rows], 0.0)), kind="stable")]
    page = rows[query.offset : query.offset + query.limit]
    prices = [
        {
            "item_id": shelf.ids[row],
            "title": shelf.title_of(row),
            "list_price": float(shelf.table[LIST_PRICE, row]),
            "price": float(present[row]),
            "next_price": float(coming[row]),
            "change": round(float(coming[row] / present[row] - 1), MONEY_DECIMALS) if present[row] else None,
            **explained,
        }
        for row, explained in zip(page.tolist(), explanations(shelf, draft, coming, page), strict=True)
    ]
    has_moved = bool(np.isin(reasons.causes, (Cause.TEST, Cause.ESTIMATE)).any())
    summary = gain_sentence(shelf.settings, reasons.total_gain, reasons.shop is not None)
    summary += " That is before any item was held back." * bool(is_held.any())
    return {
        "list_id": price_list.list_id,
        "status": status,
        "valid_from": timestamp(price_list.starts_ms),
        "drawn_at": timestamp(price_list.drawn_ms),
        "currency": shelf.settings.currency,
        "summary": summary if has_moved else "Nothing supports a price other than list price.",
        "expected_gain": interval_document(reasons.total_gain),
        "test_cost": round(price_list.round.test_cost if price_list.round else 0.0, MONEY_DECIMALS)
        if reasons.shop
        else None,
        "changes": int((present != coming).sum()),
        "tests": int(is_test.sum()),
        "held": [shelf.ids[row] for row in np.flatnonzero(is_held).tolist()],
        "shop": reasons.shop and status_document(shelf, reasons.shop),
        "total": len(rows),
        "prices": prices,
        "warnings": shelf.warnings,
    }
