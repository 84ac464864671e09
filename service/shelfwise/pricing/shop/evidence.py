"""What random steps have measured of price sensitivity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices, find


class Measurements(NamedTuple):
    """Gaussian measurements of two sensitivities for each of some series of sales.

    The first is to a lasting change of price. The second is the extra one while the change is new.
    """

    information: Floats  # (2, 2, series): the inverse of the covariance, which may be 0
    weighted_estimates: Floats  # (2, series): information × estimates

    @staticmethod
    def none(count: int) -> "Measurements":
        return Measurements(np.zeros((2, 2, count)), np.zeros((2, count)))


class Evidence(NamedTuple):
    """The measurements of each kind of change."""

    products: Measurements  # one product's price, against the others of its category
    categories: Measurements  # one category's prices, against the other categories'
    shop: Measurements  # all prices, over time

    def plus(self, other: "Evidence", weight: float) -> "Evidence":
        return Evidence._make(
            Measurements._make(mine + weight * theirs for mine, theirs in zip(*pair, strict=True))
            for pair in zip(self, other, strict=True)
        )


@dataclass(frozen=True, eq=False)
class OldEvidence:
    """The evidence of the periods that are no longer kept, weighted by its age at `as_of_ms`."""

    as_of_ms: int
    product_keys: Indices
    category_keys: Indices
    evidence: Evidence

    def for_keys(self, product_keys: Indices, category_keys: Indices) -> Evidence:
        """Return the evidence on these products and categories."""

        def taken(measurements: Measurements, rows: Indices) -> Measurements:
            return Measurements._make(each[..., rows] * (rows != ABSENT) for each in measurements)

        products, categories, shop = self.evidence
        return Evidence(
            taken(products, find(product_keys, self.product_keys)),
            taken(categories, find(category_keys, self.category_keys)),
            shop,
        )
