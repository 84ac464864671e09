"""How much more a visit earns with Shelfwise than in the holdout, with an interval that is valid at every
look.

Customers are hashed into a fixed number of buckets, so all of one customer's visits fall in one bucket and
memory is bounded. The variance comes from the differences between buckets, which allows for repeat customers.
The interval is a normal-mixture confidence sequence (Robbins, 1970), in its asymptotic form.

Under posted prices whole periods are held out, and they take the customers' place in the buckets.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats

BUCKETS = 256
CONFIDENCE = 0.95
NO_EXPERIMENT, TREATED, HELD_OUT = range(3)  # arms; the values are part of the storage format
VISITS, PURCHASES, REVENUE, PROFIT = range(4)

_MIN_BUYING_BUCKETS = 30  # in each arm; with fewer, the variance is itself too rough
_MIXTURE_PURCHASES = 200  # the interval is tightest at about ten times this many purchases in the smaller arm


class Uplift(NamedTuple):
    """This is the difference between the two arms' means for each visit.

    The interval is None while data are too few.
    """

    estimate: float
    low: float | None
    high: float | None
    treated_mean: float
    holdout_mean: float
    treated_visits: int
    holdout_visits: int


def assign(salt: str, customer_id: str) -> tuple[float, int]:
    """Return a customer's fixed number in [0, 1) and their bucket.

    They are held out if the number is below the share.
    """
    digest = hashlib.blake2b(customer_id.encode(), key=salt.encode(), digest_size=8).digest()
    return int.from_bytes(digest[:6]) / 2**48, digest[7]


def empty_bucket_totals() -> Floats:
    """Return zeros shaped (arm, quantity, bucket). The treated arm comes first."""
    return np.zeros((2, 4, BUCKETS))


def uplift(totals: Floats, measure: int, is_by_period: bool = False) -> Uplift | None:
    """Estimate the uplift in REVENUE or PROFIT. Return None until both arms have had a visit."""
    visits = totals[:, VISITS]
    amounts = totals[:, measure]
    counts = visits.sum(axis=1)
    if not counts.all():
        return None
    treated, holdout = means = amounts.sum(axis=1) / counts
    estimate = float(treated - holdout)
    low = high = None
    if multiplier := (_between_periods if is_by_period else _between_customers)(totals):
        used = np.count_nonzero(visits, axis=1)
        residuals = amounts - means[:, None] * visits
        variance = ((residuals**2).sum(axis=1) / counts**2 * used / (used - 1)).sum()
        margin = math.sqrt(variance * multiplier)
        low, high = estimate - margin, estimate + margin
    return Uplift(estimate, low, high, float(treated), float(holdout), int(counts[0]), int(counts[1]))


def _between_customers(totals: Floats) -> float | None:
    """Return the square of the interval's half-width in standard errors, or None if there can be none yet."""
    if np.count_nonzero(totals[:, PURCHASES], axis=1).min() < _MIN_BUYING_BUCKETS:
        return None
    information = float(totals[:, PURCHASES].sum(axis=1).min()) / _MIXTURE_PURCHASES
    return (1 + 1 / information) * math.log((1 + information) / (1 - CONFIDENCE) ** 2)


def _between_periods(totals: Floats) -> float | None:
    """Do the same for periods. They are few, so the variance is itself uncertain, as in Student's t."""
    if totals[:, PURCHASES].sum(axis=1).min() < _MIN_BUYING_BUCKETS:
        return None
    return small_sample_multiplier(int(np.count_nonzero(totals[:, VISITS], axis=1).min()))


def small_sample_multiplier(count: int, usual_effect: float = 1.0) -> float | None:
    """Return the squared half-width, in standard errors, where this many values give the variance.

    The interval is narrowest for an effect of `usual_effect` times one value's standard deviation.
    """
    prior_share = 1 / (1 + count * usual_effect**2)
    threshold: float = (prior_share * (1 - CONFIDENCE) ** 2) ** (1 / count)
    return (count - 1) * (1 - threshold) / (threshold - prior_share) if threshold > prior_share else None
