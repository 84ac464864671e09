"""A plain model of a shop's books, which the tests and the drills compare Shelfwise's with.

It keeps every message, and works everything out at the end. It shares no code with the service.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Any

FIGURES = ("orders", "cancelled_orders", "units", "units_returned", "net_revenue", "net_profit")


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text)


def _units_out(state: dict[str, Any]) -> Counter[str]:
    units = Counter[str]()
    for line in state["lines"] if state.get("status") != "cancelled" else ():
        units[line["item_id"]] += line["quantity"]
    for refund in state.get("refunds", ()) if units else ():
        for line in refund["lines"] if refund.get("restock") else ():
            units[line["item_id"]] -= line["quantity"]
    return units


class Books:
    """Each state must have its times, quantities, totals and amounts. Tied states have the same lines."""

    def __init__(self, costs: Mapping[str, float], stock: Mapping[str, int]) -> None:
        self._costs = {item: Decimal(str(cost)) for item, cost in costs.items()}
        self._counts = {item: (_time("1971-01-01T00:00Z"), units) for item, units in stock.items()}
        self._states: dict[str, dict[datetime, dict[str, Any]]] = defaultdict(dict)

    def order(self, state: dict[str, Any]) -> None:
        states = self._states[state["order_id"]]
        tied = states.get(_time(state["updated_at"]), state)
        refunds = {each["refund_id"]: each for side in (tied, state) for each in side.get("refunds", ())}
        status = "cancelled" if "cancelled" in (tied.get("status"), state.get("status")) else "placed"
        states[_time(state["updated_at"])] = {**state, "status": status, "refunds": [*refunds.values()]}

    def count(self, item: str, units: int, as_of: str) -> None:
        self._counts[item] = max(self._counts[item], (_time(as_of), units))

    def latest(self) -> list[dict[str, Any]]:
        return [states[max(states)] for states in self._states.values()]

    def totals(self, states: list[dict[str, Any]] | None = None) -> dict[str, Decimal]:
        totals = dict.fromkeys(FIGURES, Decimal(0))
        for state in self.latest() if states is None else states:
            if state["status"] == "cancelled":
                totals["cancelled_orders"] += 1
                continue
            returned = [line for refund in state["refunds"] for line in refund["lines"]]
            revenue = sum(Decimal(str(line["total"])) for line in state["lines"])
            revenue -= sum(Decimal(str(refund["amount"])) for refund in state["refunds"])
            bought, back = (
                sum(line["quantity"] * self._costs.get(line["item_id"], 0) for line in lines)
                for lines in (state["lines"], returned)
            )
            totals["orders"] += 1
            totals["units"] += sum(line["quantity"] for line in state["lines"])
            totals["units_returned"] += sum(line["quantity"] for line in returned)
            totals["net_revenue"] += revenue
            totals["net_profit"] += revenue - bought + back
        return totals

    def stock(self) -> dict[str, int]:
        left = {item: units for item, (_, units) in self._counts.items()}
        for states in self._states.values():
            first = states[min(states)]
            steps = [
                (None, Counter[str]()),
                (_time(first["placed_at"]), _units_out({"lines": first["lines"]})),
            ]
            steps += [(moment, _units_out(states[moment])) for moment in sorted(states)]
            for (_, before), (moment, after) in pairwise(steps):
                for item in left.keys() & {*before, *after}:
                    if moment >= self._counts[item][0]:
                        left[item] -= after[item] - before[item]
        return {item: max(units, 0) for item, units in left.items()}
