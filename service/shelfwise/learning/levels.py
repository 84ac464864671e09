"""Maintaining SupCB's levels: opening a bin when the last is full, refitting levels, and retiring old ones.

To keep the invariant in `policies/supcb.py`, a level's `lower_fit` and the Hessian of its offers must not
depend on outcomes in its own bin or above. That includes warm starts, prior scales and the moment at which a
bin is retired.
"""

from dataclasses import replace

from shelfwise.learning.training_data import TrainingData
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import PILOT_BIN, PILOT_SIZE, Level, bin_after
from shelfwise.policies.textbook import level_count

REFIT_GROWTH = 0.02
_FIRST_QUOTA = 10
_QUOTA_SHARE = 0.05
_LARGE_QUOTA = 2_000  # from here on, quotas grow only as fast as the wait between refits
_LIFE_IN_QUOTAS = 2.5


def refit_levels(data: TrainingData, old: tuple[Level, ...]) -> tuple[Level, ...]:
    """Return the levels for the present data. The last one is the first whose bin is short of its quota."""
    if not old and data.bin_counts.get(PILOT_BIN, 0) < PILOT_SIZE:
        return ()
    settings = data.shelf.settings
    levels = list[Level]()
    lower = [PILOT_BIN]
    is_textbook = settings.search == "exhaustive"
    bin_ = data.first_bin
    while not levels or (levels[-1].bin_fit and not (is_textbook and len(levels) >= level_count(settings))):
        level = old[len(levels)] if len(levels) < len(old) else None
        levels.append(_refitted(data, bin_, lower, level, levels))
        lower = [*lower, bin_]
        bin_ = bin_after(bin_)

    # Bins retire by the count of all customers, which no outcome can change.
    while not is_textbook and levels[0].bin_fit and data.observations > _retirement_of(levels[0]):
        del levels[0]
        data.retire(levels[0].bin)
    return tuple(levels)


def expansion_points(
    bin_: int, levels: tuple[Level, ...], overall: Posterior
) -> tuple[Posterior, Posterior | None]:
    """Return the best fits at which the invariant lets a bin's outcomes and offers be summarised."""
    for level, above in zip(levels, [*levels[1:], *levels[-1:]], strict=True):
        if level.bin == bin_:
            # In the textbook form, the next level's lower fit has not read this bin either.
            shares_lower_fit = above.lower_count == level.lower_count
            return level.bin_fit if level.bin_fit and shares_lower_fit else above.lower_fit, level.lower_fit
    return levels[0].lower_fit if levels and bin_ == PILOT_BIN else overall, None


def _retirement_of(level: Level) -> float:
    return level.opened_at + _LIFE_IN_QUOTAS * level.quota


def _refitted(
    data: TrainingData, bin_: int, lower: list[int], old: Level | None, lower_levels: list[Level]
) -> Level:
    """Refit the lower bins, or the level's own full bin, if they have grown by REFIT_GROWTH."""
    shelf = data.shelf
    bin_count = data.bin_counts.get(bin_, 0)
    lower_count = sum(data.bin_counts.get(each, 0) for each in lower)
    if shelf.settings.search == "exhaustive":  # the paper takes every bin's Hessian at the pilot's estimate
        lower = [PILOT_BIN]
        lower_count = data.bin_counts[PILOT_BIN]
    start = lower_levels[-1].lower_fit if lower_levels else Posterior.empty()
    level = old or Level(bin_, start, data.observations, _quota(data, lower_count))
    is_stale = level.model_digest != shelf.model_digest or _has_grown(level.lower_count, lower_count)
    if is_stale:
        level = replace(
            level,
            lower_fit=data.in_bins(lower).fit_with_scales(level.lower_fit),
            lower_count=lower_count,
            model_digest=shelf.model_digest,
        )
    if bin_count >= level.quota and (is_stale or _has_grown(level.bin_count, bin_count)):
        start = replace(level.bin_fit or Posterior.empty(), prior_scales=level.lower_fit.prior_scales)
        estimate = data.in_bins([bin_]).fit(start)
        offers = data.offers_in(bin_)
        at_lower_fit, information = offers.information_at(level.lower_fit)
        level = replace(
            level,
            bin_fit=replace(at_lower_fit, mean=estimate.mean),
            bin_count=bin_count,
            information=information,
        )
    return level


def _quota(data: TrainingData, lower_count: int) -> int:
    """Return the size of a new bin.

    It is 5% of the outcomes below the bin, and at most _LARGE_QUOTA or 2% of them, whichever is more.
    """
    settings = data.shelf.settings
    if settings.search == "exhaustive":
        return 1
    remembered = min(lower_count, settings.half_life or lower_count)
    return int(max(_FIRST_QUOTA, min(_QUOTA_SHARE * remembered, _LARGE_QUOTA), REFIT_GROWTH * remembered))


def _has_grown(before: int, now: int) -> bool:
    return now > before * (1 + REFIT_GROWTH)
