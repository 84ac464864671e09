"""The reasons for a shelf's posted prices, in words and numbers."""

import math
from dataclasses import replace
from typing import Any

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find
from shelfwise.pricing.drafts import Draft
from shelfwise.pricing.reasons import Cause, Reasons, Rule, ShopStatus

_AT_LIST_PRICE = {
    Cause.NO_EVIDENCE: "The orders do not yet show how customers react to prices.",
    Cause.NO_SALES: "The product has no sales on record, so nothing supports another price.",
    Cause.NOT_SHOWN: "The listing has not shown the product, so nothing supports another price.",
    Cause.NEAR_BEST: "The evidence does not show that another price would earn more.",
    Cause.FIXED: "The price rules allow no other price.",
    Cause.NO_COST: "The item has no cost, so the profit at another price is not known.",
    Cause.UNAVAILABLE: "The item is sold out or unavailable.",
    Cause.PAUSED: "The shelf was paused when the list was drawn.",
    Cause.HOLDOUT: "It is held out, to measure what the other prices gain.",
    Cause.WAITING: "Another price is expected to earn more.",
    Cause.FROZEN: "An event had frozen it when the list was drawn.",
}
_RULES = {
    Rule.MIN_PRICE: "It stops at the item's lowest price.",
    Rule.MAX_PRICE: "It stops at the item's highest price.",
    Rule.MAX_PRICE_CHANGE: "The largest change at a time keeps it from going further in this list.",
    Rule.PRICE_BY_GROUP: "It stops at the limit of another variant, since variants move together.",
    Rule.PRICE_HOLD_PERIODS: "Prices changed only lately, so it waits for the next round of changes.",
}
_KINDS = {Cause.TEST: "test", Cause.ESTIMATE: "estimate"}
_PERIOD_NAMES = {3_600.0: "an hour", 86_400.0: "a day", 604_800.0: "a week"}
_PRICE_RISE = 0.1
_LITTLE_GAIN = 0.02
_LARGE_SHOP_DIVERSION = 0.15  # the prior alone gives far less


def explanations(shelf: Shelf, draft: Draft | None, prices: Floats, rows: Indices) -> list[dict[str, Any]]:
    """Explain these rows' prices. `prices` are what the draft's list gives for the present catalogue."""
    if shelf.settings.paused:
        return [_plain("list_price", "List price. The shelf is paused.") for _ in rows]
    if draft is None or draft.reasons is None:
        return [_unexplained(shelf, row, prices[row]) for row in rows.tolist()]
    places = find(shelf.keys[rows], draft.price_list.keys)
    is_held = find(shelf.keys[rows], draft.held) != ABSENT
    found = []
    for row, place, held in zip(rows.tolist(), places.tolist(), is_held.tolist(), strict=True):
        if held:
            found.append(
                _plain("held", "Held back when the list was approved, so it keeps the price that it had.")
            )
        elif place == ABSENT:
            found.append(_unexplained(shelf, row, prices[row]))
        else:
            drawn = draft.price_list.prices[0, place]
            if shelf.settings.exact_list_prices and drawn != prices[row] == shelf.table[LIST_PRICE, row]:
                found.append(_plain("list_price", "List price. It was set after this list was drawn."))
                continue
            move = drawn / draft.price_list.list_prices[place] - 1
            found.append(_explained(shelf, draft.reasons, place, move, not shelf.has_cost[row]))
            if not math.isclose(drawn, prices[row]):
                found[-1]["reason"] += " An edit has changed the price since the list was drawn."
    return found


def _plain(kind: str, reason: str) -> dict[str, Any]:
    return {"kind": kind, "reason": reason, "sensitivity": None, "expected_gain": None, "limited_by": None}


def _unexplained(shelf: Shelf, row: int, price: float) -> dict[str, Any]:
    if abs(price - shelf.table[LIST_PRICE, row]) < shelf.settings.step:
        return _plain("list_price", "List price. No price list has been drawn for the item yet.")
    return _plain(
        "estimate", "No reason is on record. It follows the item's group, its range or an earlier list."
    )


def _explained(shelf: Shelf, reasons: Reasons, place: int, move: float, lacks_cost: bool) -> dict[str, Any]:
    settings = shelf.settings
    cause = Cause(reasons.causes[place])
    rule = Rule(reasons.rules[place])
    distance = f"{abs(move):.1%} {'above' if move > 0 else 'below'} list price" if move else "at list price"
    if cause == Cause.TEST:
        sentences = [f"A test, {distance}. It was drawn at random, to measure how sales react."]
    elif cause == Cause.ESTIMATE:
        sentences = [f"An estimate of the best price, {distance}."]
    elif move and rule in (Rule.MAX_PRICE_CHANGE, Rule.PRICE_HOLD_PERIODS):
        sentences = [f"On its way back to list price, and now {distance}.", _AT_LIST_PRICE[cause]]
    else:
        sentences = [
            "As near to list price as the rules allow." if move else "List price.",
            _AT_LIST_PRICE[cause],
        ]
    explained = _plain(_KINDS.get(cause, "list_price"), "")
    if cause in (Cause.TEST, Cause.ESTIMATE, Cause.NEAR_BEST, Cause.WAITING):
        sentences += _evidence(reasons, place)
        explained["sensitivity"] = interval_document(reasons.sensitivities[:, place])
    if cause in (Cause.TEST, Cause.ESTIMATE) and move:
        sentences.append(gain_sentence(settings, reasons.gains[:, place], reasons.shop is not None))
        explained["expected_gain"] = interval_document(reasons.gains[:, place])
        if lacks_cost and settings.objective == "profit" and settings.assumed_margin:
            sentences.append(f"That assumes a margin of {100 * settings.assumed_margin:g}%.")
    if rule != Rule.NONE:
        sentences.append(_RULES[rule])
        explained["limited_by"] = rule.name.lower()
    return explained | {"reason": " ".join(sentences)}


def _evidence(reasons: Reasons, place: int) -> list[str]:
    estimate, low, high = (
        1 - math.exp(-_PRICE_RISE * each) for each in reasons.sensitivities[:, place].clip(0)
    )
    effect = (
        f"a price {_PRICE_RISE:.0%} higher loses about {estimate:.0%} of its sales ({low:.0%} to {high:.0%})"
    )
    visits = f"{reasons.visits:,} visits to the listing"
    if reasons.shop is None:
        return [f"Judging by {visits}, {effect}."]
    if reasons.shop.diversion is None:
        return [f"The orders have not yet measured that. The assumption is that {effect}."]
    own = f"{reasons.orders[place]:,} order{'s' * int(reasons.orders[place] != 1)} of the product"
    others = f"{reasons.shop.orders:,} in the shop"
    sources = f"{own}, {others} and {visits}" if reasons.visits else f"{own} and {others}"
    sentences = [f"Judging by {sources}, {effect}."]
    if reasons.shop.diversion >= 0.05:
        sentences.append(f"About {reasons.shop.diversion:.0%} of those go to other items of its category.")
    if reasons.shop.shop_diversion >= _LARGE_SHOP_DIVERSION:
        share = (1 - reasons.shop.diversion) * reasons.shop.shop_diversion
        sentences.append(f"About {share:.0%} of the lost sales go to other categories.")
    return sentences


def gain_sentence(settings: Settings, gain: Floats, is_for_shop: bool) -> str:
    """Say what a price, or a list, is expected to earn beyond list prices."""
    decimals = max(round(-math.log10(settings.minor_unit)), 0)
    estimate, low, high = (f"{round(each, decimals) + 0.0:+,.{decimals}f}" for each in gain.tolist())
    currency = f" {settings.currency}" if settings.currency else ""
    whose = "shop's" if is_for_shop else "listing's"
    return (
        f"Against list price, the {whose} {settings.objective} is expected to change by {estimate}{currency} "
        f"{_period_name(settings)} (95% interval: {low} to {high})."
    )


def interval_document(values: Floats) -> dict[str, float]:
    return dict(zip(("estimate", "low", "high"), values.round(6).tolist(), strict=True))


def _period_name(settings: Settings) -> str:
    return _PERIOD_NAMES.get(settings.price_period_seconds, "a period")


def status_document(shelf: Shelf, status: ShopStatus) -> dict[str, Any]:
    """Describe how far a shop's orders have been learned from."""
    # `prices_fixed` is not stored, so that it ends as soon as a margin or a range is given.
    if status.state in ("measuring", "pricing") and shelf.has_no_price_range:
        status = replace(status, state="prices_fixed")
    return {
        "state": status.state,
        "summary": _summary(shelf.settings, status),
        "periods": status.periods,
        "orders": status.orders,
        "diversion": status.diversion,
        "shop_diversion": None if status.diversion is None else status.shop_diversion,
        "possible_gain": status.possible_gain,
        "test_budget_left": round(status.test_budget_left, 6),
    }


def _summary(settings: Settings, status: ShopStatus) -> str:
    period = _period_name(settings)
    learned = f"{status.orders:,} order lines in {status.periods:,} period{'s' * (status.periods != 1)}"
    measuring = f"Tests are measuring how customers react to prices, from {learned} so far."
    if settings.only_proposes:
        measuring = "The shop has enough orders to learn prices from. Tests will start once lists may apply."
    pricing = f"Prices follow the evidence of {learned}."
    if status.possible_gain is not None and status.possible_gain < _LITTLE_GAIN:
        pricing += (
            f" The list prices are already good: the best known prices would add under {_LITTLE_GAIN:.0%}, "
            "so there is little to gain."
        )
    return {
        "no_orders": "No order has been learned from yet, so every item keeps its list price.",
        "too_small": (
            f"This shop is too small to learn prices from, so every item keeps its list price. It has about "
            f"{status.order_rate:,.0f} order lines {period}, and tests within the budget need "
            f"{status.needed_order_rate:,.0f}. Longer price periods or a larger price_test_budget would "
            "allow them. Items are still chosen for the listing."
        ),
        "tests_off": (
            "No price is tested, so nothing can be learned of prices and every item keeps its list price. "
            "Tests need a price_test_budget above 0, and the mode supcb or thompson."
        ),
        "prices_fixed": (
            "No price can move, because no item has both a cost and a price range. Items are still chosen "
            "for the listing."
        ),
        "measuring": measuring,
        "pricing": pricing,
        "orders_stopped": (
            "Almost no orders have arrived lately, so price tests have stopped. Check the calls to /orders. "
            "Orders that arrive late still count for the time at which they were placed."
        ),
    }[status.state]


def shop_warnings(settings: Settings, status: ShopStatus) -> list[str]:
    """List what keeps a shop's prices from being learned."""
    warnings = (
        [_summary(settings, status)] if status.state in ("too_small", "tests_off", "orders_stopped") else []
    )
    if status.uncharged_periods:
        warnings.append(
            f"In {status.uncharged_periods} of the last periods, orders were paid at list price although "
            "other prices were posted. Those periods are not learned from. Check that the shop applies its "
            "posted prices."
        )
    return warnings
