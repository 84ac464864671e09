"""How often the uplift's interval holds the truth at every look: python -m loadtest.studies.holdout"""

from typing import NamedTuple

import numpy as np

from loadtest.tables import header, row
from shelfwise.holdout.uplift import BUCKETS, REVENUE, empty_tally, uplift

_CONVERSION = 0.1
_MEAN_PRICE = 20 * np.exp(0.5**2 / 2)


class Trial(NamedTuple):
    always_covered: bool
    naive_always_covered: bool  # a fixed-sample interval that takes visits as independent
    found_gain: bool


def watch(
    rng: np.random.Generator, lift: float, looks: int, customers_per_look: int, share: float = 0.1
) -> Trial:
    """Customers visit five times on average, each with a keenness and a budget of their own."""
    count = looks * customers_per_look
    arms, buckets = (rng.random(count) < share).astype(int), rng.integers(BUCKETS, size=count)
    keenness = rng.beta(1, 4, count) * 5 * _CONVERSION * np.where(arms, 1, 1 + lift)
    budgets = 20 * rng.lognormal(0, 0.5, count)
    who = rng.permutation(np.repeat(np.arange(count), rng.geometric(0.2, count)))
    spent = (rng.random(len(who)) < keenness[who]) * budgets[who]

    truth, tally, squares = lift * _CONVERSION * _MEAN_PRICE, empty_tally(), np.zeros(2)
    covered, naive, found = True, True, False
    for customers, amounts in zip(np.array_split(who, looks), np.array_split(spent, looks), strict=True):
        cells = arms[customers] * BUCKETS + buckets[customers]
        for quantity, weights in enumerate((None, amounts > 0, amounts, amounts)):
            tally[:, quantity] += np.bincount(cells, weights, 2 * BUCKETS).reshape(2, BUCKETS)
        squares += np.bincount(arms[customers], amounts**2, 2)
        now = uplift(tally, REVENUE)
        if now and now.low is not None:
            covered, found = covered and now.low <= truth <= now.high, now.low > 0
            visits, means = np.array(now[-2:]), np.array([now.treated_mean, now.holdout_mean])
            naive &= abs(now.estimate - truth) <= 1.96 * np.sqrt(
                ((squares / visits - means**2) / visits).sum()
            )
    return Trial(covered, naive, found)


def main() -> None:
    header("true uplift", "held the truth at all 200 looks", "an ordinary interval did", "showed a gain")
    for lift in (0.0, 0.05, 0.2):
        trials = [
            watch(np.random.default_rng([seed, int(100 * lift)]), lift, 200, 250)
            for seed in range(1_000, 2_000)
        ]
        row(f"{lift:.0%}", *(f"{rate:.1%}" for rate in np.mean(trials, axis=0)))


if __name__ == "__main__":
    main()
