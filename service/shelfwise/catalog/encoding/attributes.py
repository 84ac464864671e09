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

# A standardised value beyond this is refused.
MAX_STANDARDISED = 10_000
_CLAMP_AT = 5  # in extents; a value further out is clamped


@dataclass(frozen=True)
class Attribute:
    """An attribute is a number or a category.

    A number is standardised as (value − centre) / scale. A category is coded by its index.
    """

    name: str
    centre: float = 0.0
    scale: float = 1.0
    categories: tuple[str, ...] | None = None
    serial: int = 0  # identifies the attribute, and is never used twice on a shelf
    imputed: float = 0.0  # the standardised value that an unknown number counts as
    extent: int = 1  # how many scales from the centre its values are known to go

    @staticmethod
    def spanning(name: str, low: float, high: float) -> "Attribute":
        """Return a number that maps [low, high] to [−1, 1]. A constant takes its own size as the scale."""
        varies = high - low > 1e-9 * max(abs(low), abs(high), 1e-3)
        return Attribute(name, (low + high) / 2, (high - low) / 2 if varies else max(abs(high), 1.0))

    @cached_property
    def codes(self) -> dict[str, float]:
        """Map each category to its code."""
        return {category: float(code) for code, category in enumerate(self.categories or ())}

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Return the range to which an item's raw value is clamped."""
        far = _CLAMP_AT * self.extent * self.scale if self.categories is None else math.inf
        return self.centre - far, self.centre + far

    @property
    def clamping_note(self) -> str:
        """Explain to the user that a value was clamped."""
        low, high = (self.centre + side * self.extent * self.scale for side in (-1, 1))
        return (
            f"{quoted(self.name)} is far outside its usual {low:g} to {high:g}, and counts only from "
            f"{self.bounds[0]:g} to {self.bounds[1]:g}. The setting feature_ranges can widen that"
        )

    def with_extent_of(self, values: Floats) -> "Attribute":
        """Widen the extent to cover 95% of these values, so that a single mistake does not widen it."""
        distances = np.abs(values[~np.isnan(values)] - self.centre) / self.scale
        if self.categories is not None or not len(distances):
            return self
        return replace(
            self, extent=max(math.floor(np.quantile(distances, 0.95, method="lower")), self.extent)
        )

    def with_categories(self, values: Iterable[object]) -> "Attribute":
        """Append the categories not seen before, so that every old code keeps its meaning."""
        if self.categories is None:
            return self
        unseen = sorted({value for value in values if isinstance(value, str)} - self.codes.keys())
        return replace(self, categories=(*self.categories, *unseen)) if unseen else self

    def raw(self, value: Value) -> float:
        """Return the number itself, or the category's code. Callers add the value's origin to any error."""
        if self.categories is not None:
            code = self.codes.get(value) if isinstance(value, str) else None
            if code is None:
                known = ", ".join(map(quoted, self.categories[:8])) + (
                    ", ..." if len(self.categories) > 8 else ""
                )
                raise Invalid(f"{quoted(value)} is not a category of {quoted(self.name)} ({known})")
            return code
        if isinstance(value, str):
            raise Invalid(f"{quoted(self.name)} is a number, and {quoted(value)} is text")
        if abs(value - self.centre) > MAX_STANDARDISED * self.scale:
            raise Invalid(
                f"{value:g} is more than {MAX_STANDARDISED:,} times outside the range that "
                f"{quoted(self.name)} had when it joined the shelf ({self.centre:g} ± {self.scale:g}); "
                "feature_ranges can widen that"
            )
        return float(value)

    def all_raw(self, values: Sequence[Any]) -> tuple[Sequence[float], bool]:
        """Return the raw values clamped to the bounds, and whether any was clamped."""
        if self.categories is not None or str in map(type, values):
            return [self.raw(value) for value in values], False
        low, high = self.bounds
        least = self.raw(min(values))
        most = self.raw(max(values))
        if low <= least and most <= high:
            return values, False
        return [min(max(value, low), high) for value in values], True
