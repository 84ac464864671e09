"""One feature of items or customers, and how its values become numbers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.errors import Invalid, quoted

Value = float | bool | str

# Further out than this, a value is refused.
MAX_SPREADS = 10_000
_FAR = 5  # in reaches. A value further out counts as this far


@dataclass(frozen=True)
class Attribute:
    """A number, standardised as (value − centre) / spread, or a category, coded by its place in `levels`."""

    name: str
    centre: float = 0.0
    spread: float = 1.0
    levels: tuple[str, ...] | None = None
    serial: int = 0  # never used twice on a shelf
    blank: float = 0.0  # the standardised value that an unknown number counts as
    reach: int = 1  # in spreads: how far from the centre its values have been known to go

    @staticmethod
    def spanning(name: str, low: float, high: float) -> "Attribute":
        """A number that maps [low, high] to [−1, 1]. A constant one takes its own size as the spread."""
        varies = high - low > 1e-9 * max(abs(low), abs(high), 1e-3)
        return Attribute(name, (low + high) / 2, (high - low) / 2 if varies else max(abs(high), 1.0))

    @cached_property
    def codes(self) -> dict[str, float]:
        return {level: float(code) for code, level in enumerate(self.levels or ())}

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Of an item's raw value."""
        far = _FAR * self.reach * self.spread if self.levels is None else math.inf
        return self.centre - far, self.centre + far

    @property
    def far_note(self) -> str:
        low, high = (self.centre + side * self.reach * self.spread for side in (-1, 1))
        return (
            f"{quoted(self.name)} is far outside its usual {low:g} to {high:g}, and counts only from "
            f"{self.bounds[0]:g} to {self.bounds[1]:g}. The setting feature_ranges can widen that"
        )

    def reaching(self, values: Floats) -> "Attribute":
        """With a reach that covers the bulk of a catalogue, and not its one mistake."""
        distances = np.abs(values[~np.isnan(values)] - self.centre) / self.spread
        if self.levels is not None or not len(distances):
            return self
        return replace(self, reach=max(math.floor(np.quantile(distances, 0.95, method="lower")), self.reach))

    def with_levels(self, values: Iterable[object]) -> "Attribute":
        """Append the categories not seen before, so that every old code keeps its meaning."""
        if self.levels is None:
            return self
        unseen = sorted({value for value in values if isinstance(value, str)} - self.codes.keys())
        return replace(self, levels=(*self.levels, *unseen)) if unseen else self

    def raw(self, value: Value) -> float:
        """The number itself, or the category's code. Callers add where the value came from to any error."""
        if self.levels is not None:
            code = self.codes.get(value) if isinstance(value, str) else None
            if code is None:
                known = ", ".join(map(quoted, self.levels[:8])) + (", ..." if len(self.levels) > 8 else "")
                raise Invalid(f"{quoted(value)} is not a category of {quoted(self.name)} ({known})")
            return code
        if isinstance(value, str):
            raise Invalid(f"{quoted(self.name)} is a number, and {quoted(value)} is text")
        if abs(value - self.centre) > MAX_SPREADS * self.spread:
            raise Invalid(
                f"{value:g} is more than {MAX_SPREADS:,} times outside the range that {quoted(self.name)} "
                f"had when it joined the shelf ({self.centre:g} ± {self.spread:g}); "
                "feature_ranges can widen that"
            )
        return float(value)

    def all_raw(self, values: Sequence[Any]) -> tuple[Sequence[float], bool]:
        """Within the bounds, and whether any had to be brought there."""
        if self.levels is not None or str in map(type, values):
            return [self.raw(value) for value in values], False
        (low, high), least, most = self.bounds, self.raw(min(values)), self.raw(max(values))
        if low <= least and most <= high:
            return values, False
        return [min(max(value, low), high) for value in values], True
