"""How often the uplift's interval holds the truth at every look: python -m loadtest.studies.holdout"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from loadtest.tables import header, row
from shelfwise.holdout.uplift import BUCKETS, REVENUE, Uplift, empty_bucket_totals, uplift

_CONVERSION = 0.1
_MEAN_PRICE = 20 * np.exp(0.5**2 / 2)


class Trial(NamedTuple):
    always_covered: bool
    naive_always_covered: bool  # a fixed-sample interval that takes visits as independent
    found_gain: bool


class _Watcher:
    trial = Trial(True, True, False)

    def look(self, now: Uplift | None, truth: float, squares: np.ndarray) -> None:
        if now and now.low is not None:
            visits = np.array(now[-2:])
            means = np.array([now.treated_mean, now.holdout_mean])
            naive = abs(now.estimate - truth) <= 1.96 * np.sqrt(
                ((squares / visits - means**2) / visits).sum()
            )
            was_covered, was_naive, _ = self.trial
            self.trial = Trial(was_covered and now.low <= truth <= now.high, was_naive and naive, now.low > 0)


def watch(
    rng: np.random.Generator, lift: float, looks: int, customers_per_look: int, share: float = 0.1
) -> Trial:
    """Customers visit five times on average, each with a purchase rate and a budget of their own."""
    count = looks * customers_per_look
    arms = (rng.random(count) < share).astype(int)
    buckets = rng.integers(BUCKETS, size=count)
    purchase_rates = rng.beta(1, 4, count) * 5 * _CONVERSION * np.where(arms, 1, 1 + lift)
    budgets = 20 * rng.lognormal(0, 0.5, count)
    who = rng.permutation(np.repeat(np.arange(count), rng.geometric(0.2, count)))
    spent = (rng.random(len(who)) < purchase_rates[who]) * budgets[who]

    truth = lift * _CONVERSION * _MEAN_PRICE
    totals = empty_bucket_totals()
    squares = np.zeros(2)
    watcher = _Watcher()
    for customers, amounts in zip(np.array_split(who, looks), np.array_split(spent, looks), strict=True):
        cells = arms[customers] * BUCKETS + buckets[customers]
        for quantity, weights in enumerate((None, amounts > 0, amounts, amounts)):
            totals[:, quantity] += np.bincount(cells, weights, 2 * BUCKETS).reshape(2, BUCKETS)
        squares += np.bincount(arms[customers], amounts**2, 2)
        watcher.look(uplift(totals, REVENUE), truth, squares)
    return watcher.trial


def watch_periods(rng: np.random.Generator, lift: float, periods: int, share: float) -> Trial:
    """A period is a day. Traffic and demand swing over the week, and each day has autocorrelated noise."""
    week = np.sin(2 * np.pi * np.arange(periods) / 7)
    draw = lfilter([1], [1, -0.5], rng.normal(0, 0.1, periods))
    visits = rng.poisson(2_000 * np.exp(0.3 * week))
    conversion = _CONVERSION * np.exp(0.3 * week + draw)
    arms = (rng.random(periods) < share).astype(int)
    purchases = rng.binomial(visits, conversion * np.where(arms, 1, 1 + lift))
    truths = lift * _MEAN_PRICE * np.cumsum(visits * conversion) / np.cumsum(visits)

    totals = empty_bucket_totals()
    squares = np.zeros(2)
    watcher = _Watcher()
    for day, arm in enumerate(arms):
        spent = 20 * rng.lognormal(0, 0.5, purchases[day])
        totals[arm, :, day % BUCKETS] += visits[day], purchases[day], spent.sum(), spent.sum()
        squares[arm] += spent @ spent
        watcher.look(uplift(totals, REVENUE, is_by_period=True), truths[day], squares)
    return watcher.trial


def main() -> None:
    header("true uplift", "held the truth at all 200 looks", "an ordinary interval did", "showed a gain")
    for lift in (0.0, 0.05, 0.2):
        trials = [
            watch(np.random.default_rng([seed, int(100 * lift)]), lift, 200, 250)
            for seed in range(1_000, 2_000)
        ]
        row(f"{lift:.0%}", *(f"{rate:.1%}" for rate in np.mean(trials, axis=0)))

    header(
        "share of days",
        "days",
        "true uplift",
        "held the truth every day",
        "an ordinary interval did",
        "showed a gain",
    )
    for share, days, lift in (
        (0.1, 365, 0.0),
        (0.1, 365, 0.3),
        (0.5, 90, 0.0),
        (0.5, 90, 0.3),
        (0.5, 365, 0.15),
    ):
        trials = [
            watch_periods(np.random.default_rng(seed), lift, days, share) for seed in range(1_000, 2_000)
        ]
        row(f"{share:.0%}", days, f"{lift:.0%}", *(f"{rate:.1%}" for rate in np.mean(trials, axis=0)))


if __name__ == "__main__":
    main()
