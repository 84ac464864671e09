"""Vowpal Wabbit as a baseline. It sets no prices, so its actions are each item at five prices."""

from collections import deque
from typing import Any

import numpy as np

from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.choice.arrays import Floats
from shelfwise.errors import Invalid
from shelfwise.policies.decider import Decision
from shelfwise.simulation.world import Visit

PRICE_LEVELS = 5
DEFAULT_OPTIONS = "--softmax --lambda 200 -l 0.05"


class VowpalSeller:
    """This seller samples an offer from Vowpal Wabbit's distribution, without repeats.

    It teaches Vowpal Wabbit the result of each item shown.
    """

    def __init__(self, rng: np.random.Generator, options: str = DEFAULT_OPTIONS) -> None:
        try:
            from vowpalwabbit import Workspace
        except ImportError:
            raise Invalid(
                "the policy 'vw' needs the package vowpalwabbit, from Shelfwise's extra 'bench'"
            ) from None
        self._model: Any = Workspace(f"--cb_explore_adf --cb_type mtr -q xp --quiet {options}")
        self._rng = rng
        self._seen = 0
        self._stale_at = 0
        self._visit: Visit | None = None
        self._shown: deque[list[str]] = deque()

    def offer(self, visit: Visit) -> Decision:
        shelf = visit.shelf
        if self._visit is None or shelf is not self._visit.shelf or visit.customer is not None:
            self._describe(visit)
        # On fixed features, its scores are renewed at least as often as Shelfwise refits.
        if self._seen >= self._stale_at:
            chances = np.array(self._model.predict(self._actions))
            self._log_chances = np.log(np.maximum(chances, 1e-30)).reshape(-1, PRICE_LEVELS)
            self._stale_at = self._seen + max(1, min(self._seen // 50, 50))
        self._seen += 1
        keys = self._log_chances + self._rng.gumbel(size=self._log_chances.shape)
        indices = np.lexsort((-keys.max(axis=1), ~shelf.pinned[shelf.in_stock]))[: shelf.settings.max_items]
        levels = keys[indices].argmax(axis=1)
        table = self._table.take(indices, axis=1)
        table[PRICE] = self._prices[indices, levels]
        self._shown.append([self._actions[action] for action in indices * PRICE_LEVELS + levels])
        rows = shelf.in_stock[indices]
        return Decision(rows, table, shelf.unknown_context, 0, np.nan)

    def observe(self, decision: Decision, chosen: int) -> None:
        assert self._visit is not None
        pays_costs = self._visit.shelf.settings.objective == "profit"
        margins = decision.table[PRICE] - pays_costs * decision.table[COST]
        for slot, action in enumerate(self._shown.popleft()):
            # Unit weights: the regression needs no propensities, and they would only add variance.
            self._model.learn([f"0:{-margins[slot] / self._unit if slot == chosen else 0:.4f}:1 {action}"])

    def _describe(self, visit: Visit) -> None:
        shelf = visit.shelf
        stock = visit.shelf.in_stock
        self._visit = visit
        self._stale_at = 0
        self._table: Floats = (visit.customer or shelf).table.take(stock, axis=1)
        self._unit = float(np.median(self._table[LIST_PRICE]))
        spread = (np.arange(PRICE_LEVELS) + 0.5) / PRICE_LEVELS
        self._prices = shelf.low[stock, None] + np.outer(shelf.high[stock] - shelf.low[stock], spread)
        margins = ((self._prices - self._table[COST, :, None]) / self._unit).tolist()
        design = shelf.encoder.design(self._table[FIRST_FEATURE:], shelf.unknown_context)
        taste = zip(*(part[design.slope == 0].T.tolist() for part in design[:2]), strict=True)
        self._actions: list[str] = []
        for row, (values, columns), item_margins in zip(stock.tolist(), taste, margins, strict=True):
            features = " ".join(
                f"f{column}:{value:.3f}" for value, column in zip(values, columns, strict=True)
            )
            identity = "" if visit.customer else f"|i item{row} "
            self._actions += (
                f"{identity}|x {features} |p level{level} margin:{margin:.3f}"
                for level, margin in enumerate(item_margins)
            )
