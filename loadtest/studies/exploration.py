"""What each part of exploration earns: python -m loadtest.studies.exploration

Each part is switched off in turn, on the same seeds. A cell is the added loss, in percentage points of the
best profit, with its paired 95% interval.
"""

from contextlib import ExitStack
from dataclasses import dataclass
from unittest.mock import patch

from loadtest.studies.regret import CATALOGUE_SEEDS, case, lost, play
from loadtest.tables import header, row
from shelfwise.learning import prior_scales
from shelfwise.policies import exploration, new_items, ramp_up
from shelfwise.policies.tuning import TUNING
from shelfwise.simulation.experiment import Case, SeedSummary
from shelfwise.simulation.run import Run

WORLDS = ("published-3", "low-conversion", "quirks", "catalogue", "new-item")
# A width is at most 1, and the schedule's intensity tends to 1 as `few_purchases` tends to 0.
SWITCH_OFF = {
    "narrowed draws": {"sensitivity_width": 1e9, "feature_width": 1e9, "item_width": 1e9},
    "the bonus": {"bonus": 0.0},
    "the schedule": {"few_purchases": 1e-300},
    "trials of new items": {"trial_purchases": -1e9},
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


def _added_loss(whole: Case, usual: list[Run], part: str) -> str:
    if (part == "trials of new items") != (whole.world == "new-item"):  # no other world gains an item
        return ""
    (runs,) = play([Without(whole, part)], CATALOGUE_SEEDS)
    added = [100 * (one.share_lost() - other.share_lost()) for one, other in zip(runs, usual, strict=True)]
    return "{:+.2f} ± {:.2f}".format(*SeedSummary.of(added))


def main() -> None:
    cases = [case(world, "thompson") for world in WORLDS]
    usual = play(cases, CATALOGUE_SEEDS)
    header("thompson", *WORLDS)
    row("lost with every part", *map(lost, usual))
    for part in (*SWITCH_OFF, PRIOR_ON_SCALES):
        row(f"without {part}", *(_added_loss(*each, part) for each in zip(cases, usual, strict=True)))


if __name__ == "__main__":
    main()
