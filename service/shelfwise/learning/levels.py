"""Keeps SupCB's ladder: opens a bin when the last is full, refits levels, and retires old ones.

Nothing here may let a level's guide, or the Hessian of its offers, depend on outcomes in its own bin or
above: not a warm start, not a spread, and not the moment at which a bin is retired.
"""

from dataclasses import replace

from shelfwise.catalog.belief import Belief
from shelfwise.learning.memory import Memory
from shelfwise.policies.snapshot import PILOT_BIN, PILOT_SIZE, Level, bin_after
from shelfwise.policies.textbook import level_count

REFIT_GROWTH = 0.02
_FIRST_QUOTA = 10
_QUOTA_SHARE = 0.1
_LARGE_QUOTA = 2_000  # from here on, quotas grow only as fast as the wait between refits
_LIFE_IN_QUOTAS = 2.5


def refit_levels(memory: Memory, old: tuple[Level, ...]) -> tuple[Level, ...]:
    if not old and memory.bin_counts.get(PILOT_BIN, 0) < PILOT_SIZE:
        return ()
    settings, levels, lower = memory.shelf.settings, list[Level](), [PILOT_BIN]
    is_textbook, bin_ = settings.search == "exhaustive", memory.first_bin
    while not levels or (levels[-1].own and not (is_textbook and len(levels) >= level_count(settings))):
        level = old[len(levels)] if len(levels) < len(old) else None
        levels.append(_refitted(memory, bin_, lower, level, levels))
        lower, bin_ = [*lower, bin_], bin_after(bin_)

    # By the count of all customers, which no outcome can move.
    while not is_textbook and levels[0].own and memory.observations > _end_of(levels[0]):
        del levels[0]
        memory.retire(levels[0].bin)
    return tuple(levels)


def anchors_for(bin_: int, levels: tuple[Level, ...], overall: Belief) -> tuple[Belief, Belief | None]:
    """The best estimates that the invariant allows a bin's outcomes, and its offers, to be folded at."""
    for level, above in zip(levels, [*levels[1:], *levels[-1:]], strict=True):
        if level.bin == bin_:
            # In the textbook form, the guide above has not read this bin either.
            shares_guide = above.below == level.below
            return level.own if level.own and shares_guide else above.guide, level.guide
    return levels[0].guide if levels and bin_ == PILOT_BIN else overall, None


def _end_of(level: Level) -> float:
    return level.opened_at + _LIFE_IN_QUOTAS * level.quota


def _refitted(memory: Memory, bin_: int, lower: list[int], old: Level | None, under: list[Level]) -> Level:
    shelf, inside = memory.shelf, memory.bin_counts.get(bin_, 0)
    below = sum(memory.bin_counts.get(each, 0) for each in lower)
    if shelf.settings.search == "exhaustive":  # the paper weighs every bin at the pilot's estimate
        lower, below = [PILOT_BIN], memory.bin_counts[PILOT_BIN]
    start = under[-1].guide if under else Belief.blank()
    level = old or Level(bin_, start, memory.observations, _quota(memory, below))
    is_stale = level.basis != shelf.basis or _has_grown(level.below, below)
    if is_stale:
        level = replace(level, guide=memory.in_bins(lower).learn(level.guide), below=below, basis=shelf.basis)
    if inside >= level.quota and (is_stale or _has_grown(level.inside, inside)):
        start = replace(level.own or Belief.blank(), spreads=level.guide.spreads)
        estimate, offers = memory.in_bins([bin_]).fit(start), memory.offers_in(bin_)
        weighed, information = offers.weighed_at(level.guide)
        level = replace(
            level, own=replace(weighed, mean=estimate.mean), inside=inside, information=information
        )
    return level


def _quota(memory: Memory, below: int) -> int:
    settings = memory.shelf.settings
    if settings.search == "exhaustive":
        return 1
    remembered = min(below, settings.half_life or below)
    return int(max(_FIRST_QUOTA, min(_QUOTA_SHARE * remembered, _LARGE_QUOTA), REFIT_GROWTH * remembered))


def _has_grown(before: int, now: int) -> bool:
    return now > before * (1 + REFIT_GROWTH)
