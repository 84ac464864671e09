"""Optimism: serve the offer with the highest best-case value."""

import math

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.bounded_offer import bounded_offer
from shelfwise.choice.demand import Items, demand_at
from shelfwise.choice.estimation import within_ball
from shelfwise.choice.widths import utility_variances
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot

_RADIUS = 0.5  # standard errors


class Optimistic:
    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        prior = shelf.encoder.prior
        # A θ drawn from the prior lies about √d from its mean; the bound only stops a runaway estimate.
        self._mean = within_ball(snapshot.fit, prior, 2 * math.sqrt(len(prior.mean)) + 6)
        self._covariance = snapshot.fit.covariance

    def choose(self, items: Items, rng: np.random.Generator) -> Choice:
        variances = utility_variances(items, self._covariance)
        return Choice(bounded_offer(items, demand_at(items, self._mean), variances, _RADIUS)[0])
