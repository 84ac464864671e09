"""What each part of exploration earns: python -m loadtest.studies.exploration

Each part is switched off in turn, on the same seeds. A cell is the added loss, in percentage points of the
best profit, with its paired 95% interval, and in brackets the worst seed's whole loss.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np

from loadtest.studies.regret import CATALOGUE_SEEDS, added_loss, case, lost, play
from loadtest.tables import header, row
from shelfwise.learning import prior_scales
from shelfwise.policies import exploration, new_items, ramp_up
from shelfwise.policies.tuning import TUNING
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, SyntheticCatalog, draw_catalog
from shelfwise.simulation.experiment import Case
from shelfwise.simulation.run import Run
from shelfwise.simulation.standard_worlds import Overrides
from shelfwise.simulation.world import World, changing

WORLDS = ("published-3", "low-conversion", "quirks", "catalogue")
TRIALS = "trials of new items"
# A width is at most 1, and the schedule's intensity tends to 1 as `few_purchases` tends to 0.
SWITCH_OFF = {
    "narrowed draws": {"sensitivity_width": 1e9, "feature_width": 1e9, "item_width": 1e9},
    "the bonus": {"bonus": 0.0},
    "the schedule": {"few_purchases": 1e-300},
    TRIALS: {"trial_purchases": -1e9},
    "the ramp-up": {"ramp_up_rows": 1e-9},
}
PRIOR_ON_SCALES = "the prior on prior scales"


@dataclass(frozen=True)
class Without:
    """This is a case with one part switched off."""

    case: Case
    part: str

    def play(self, seed: int) -> Run:
        with ExitStack() as stack:
            if self.part == PRIOR_ON_SCALES:
                flat = {"_LOW_CONCENTRATION": 0.01, "_HIGH_CONCENTRATION": 0.01}
                stack.enter_context(patch.multiple(prior_scales, **flat))
            else:
                for module in (exploration, new_items, ramp_up):
                    stack.enter_context(
                        patch.object(module, "TUNING", TUNING._replace(**SWITCH_OFF[self.part]))
                    )
            return self.case.play(seed)


def underrated_item(rng: np.random.Generator, overrides: Overrides) -> World:
    """Half-way through `quirks`, an item joins that sells best but has the worst seller's features."""
    shape = CATALOG_WORLDS["quirks"]
    settings, old = draw_catalog(shape, shape.items, rng, overrides)
    item = old.items[old.appeal.argmin()].model_copy(update={"id": "new"})
    appeal = np.append(old.appeal, old.appeal.max() + 0.5)
    sensitivity = np.append(old.sensitivity, np.median(old.sensitivity))
    before = old.visit(settings)
    after = SyntheticCatalog([*old.items, item], appeal, sensitivity, old.slots).visit(settings, before.shelf)
    return changing(before, after, shape.customers // 2)


def _report(cases: Sequence[Case], parts: Sequence[str]) -> None:
    usual = play(cases, CATALOGUE_SEEDS)
    header("thompson", *(each.world for each in cases))
    row("lost with every part", *map(lost, usual))
    for part in parts:
        without = play([Without(each, part) for each in cases], CATALOGUE_SEEDS)
        row(f"without {part}", *map(added_loss, without, usual))


def main() -> None:
    parts = [part for part in (*SWITCH_OFF, PRIOR_ON_SCALES) if part != TRIALS]
    _report([case(world, "thompson") for world in WORLDS], parts)
    gaining_items = [case(world, "thompson") for world in ("new-item", "churn")]
    _report([*gaining_items, Case("underrated-item", underrated_item, "thompson", 20_000)], [TRIALS])


if __name__ == "__main__":
    main()
