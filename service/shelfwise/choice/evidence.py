"""The quadratic summaries that old outcomes are folded into."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, distinct, find, picked
from shelfwise.choice.factor import eliminate


@dataclass(frozen=True, eq=False)
class Evidence:
    """A log-likelihood to second order: shift·θ − ½ θᵀ precision θ. It may be singular.

    Each parameter has a label, so that evidence on different parameters can be added.
    """

    labels: Indices
    shift: Floats
    precision: Sparse

    @staticmethod
    def none() -> "Evidence":
        return Evidence(np.empty(0, np.int64), np.empty(0), sparse.csr_array((0, 0)))

    def over(self, labels: Indices) -> "Evidence":
        """About these parameters, in this order. Any others are taken to be zero."""
        if np.array_equal(labels, self.labels):
            return self
        places, entries = find(self.labels, labels), self.precision.tocoo()
        rows, columns = places[entries.row], places[entries.col]
        kept = (rows != ABSENT) & (columns != ABSENT)
        precision = sparse.csr_array((entries.data[kept], (rows[kept], columns[kept])), (len(labels),) * 2)
        return Evidence(labels, picked(self.shift, find(labels, self.labels), 0.0), precision)

    def __add__(self, other: "Evidence") -> "Evidence":
        if not len(self.labels) or not len(other.labels):
            return self if len(self.labels) else other
        labels = distinct(self.labels, other.labels)
        one, another = self.over(labels), other.over(labels)
        return Evidence(labels, one.shift + another.shift, one.precision + another.precision)

    def __mul__(self, weight: float) -> "Evidence":
        return Evidence(self.labels, self.shift * weight, self.precision * weight)

    def substituted(self, labels: Indices, old_from_new: Sparse) -> "Evidence":
        """In terms of other parameters, of which the present ones are a linear function."""
        precision = (old_from_new.T @ self.precision @ old_from_new).tocsr()
        return Evidence(labels, old_from_new.T @ self.shift, precision)

    def without(self, dropped: Flags, deviations: Floats) -> "Evidence":
        """Integrate out parameters that do not meet, under priors about zero."""
        ordered = self.over(np.append(self.labels[~dropped], self.labels[dropped]))
        kept = len(self.labels) - len(deviations)
        prior = sparse.diags_array(np.append(np.zeros(kept), deviations**-2))
        precision, _, links = eliminate(ordered.precision + prior, kept)
        return Evidence(
            ordered.labels[:kept], ordered.shift[:kept] + links.T @ ordered.shift[kept:], precision
        )
