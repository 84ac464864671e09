"""The quadratic approximation of a log-likelihood, which stands in for outcomes that are no longer kept."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, Sparse, find, sorted_union, take_or
from shelfwise.choice.covariance_factor import schur_complement


@dataclass(frozen=True, eq=False)
class QuadraticLikelihood:
    """This is the log-likelihood shift·θ − ½ θᵀ precision θ, whose precision may be singular.

    Each parameter has a label, so that likelihoods over different parameters can be added.
    """

    labels: Indices
    shift: Floats
    precision: Sparse

    @staticmethod
    def empty() -> "QuadraticLikelihood":
        """Return the likelihood of no data."""
        return QuadraticLikelihood(np.empty(0, np.int64), np.empty(0), sparse.csr_array((0, 0)))

    def reindexed(self, labels: Indices) -> "QuadraticLikelihood":
        """Return the likelihood over these parameters, in this order. Any other parameter is held at zero."""
        if np.array_equal(labels, self.labels):
            return self
        indices = find(self.labels, labels)
        entries = self.precision.tocoo()
        rows, columns = indices[entries.row], indices[entries.col]
        kept = (rows != ABSENT) & (columns != ABSENT)
        precision = sparse.csr_array((entries.data[kept], (rows[kept], columns[kept])), (len(labels),) * 2)
        return QuadraticLikelihood(labels, take_or(self.shift, find(labels, self.labels), 0.0), precision)

    def __add__(self, other: "QuadraticLikelihood") -> "QuadraticLikelihood":
        if not len(self.labels) or not len(other.labels):
            return self if len(self.labels) else other
        labels = sorted_union(self.labels, other.labels)
        one = self.reindexed(labels)
        another = other.reindexed(labels)
        return QuadraticLikelihood(labels, one.shift + another.shift, one.precision + another.precision)

    def __mul__(self, weight: float) -> "QuadraticLikelihood":
        return QuadraticLikelihood(self.labels, self.shift * weight, self.precision * weight)

    def substituted(self, labels: Indices, old_from_new: Sparse) -> "QuadraticLikelihood":
        """Change variables. The present parameters equal `old_from_new` times the new ones."""
        precision = (old_from_new.T @ self.precision @ old_from_new).tocsr()
        return QuadraticLikelihood(labels, old_from_new.T @ self.shift, precision)

    def marginalised(self, dropped: Flags, deviations: Floats) -> "QuadraticLikelihood":
        """Integrate out the dropped parameters, under zero-mean priors with these standard deviations.

        The precision must be diagonal among the dropped parameters.
        """
        ordered = self.reindexed(np.append(self.labels[~dropped], self.labels[dropped]))
        kept = len(self.labels) - len(deviations)
        prior = sparse.diags_array(np.append(np.zeros(kept), deviations**-2))
        precision, _, links = schur_complement(ordered.precision + prior, kept)
        return QuadraticLikelihood(
            ordered.labels[:kept], ordered.shift[:kept] + links.T @ ordered.shift[kept:], precision
        )
