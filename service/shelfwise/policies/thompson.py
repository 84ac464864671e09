"""Thompson sampling, with narrowed draws and added exploration."""

from collections.abc import Sequence

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, find
from shelfwise.choice.boxing import borrowed, boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.exploration import Sampler, exploring_offer, first_guess, sampler_for
from shelfwise.policies.protocol import PolicyChoice
from shelfwise.policies.snapshot import McmcDraws, Snapshot


class Thompson:
    """This policy serves the best offer for a random θ, drawn around the fit to all outcomes.

    It is not plain Thompson sampling. Draws are narrower than the posterior, a sale of a little-known item
    earns a bonus, and new items get a trial. `exploration.py` has the formulas.

    The posterior is the Laplace approximation. With the sampler "mcmc", the shared coefficients come from a
    Markov chain instead.
    """

    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        sampler = sampler_for(shelf, snapshot.fit, snapshot.observations)
        self.model = sampler.model
        self._sampler = boxed(sampler)
        self._chain_noise = np.empty((1, 0))
        if shelf.settings.sampler == "mcmc" and snapshot.mcmc_draws is not None:
            self._chain_noise = self._core_noise(snapshot.mcmc_draws)

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        return PolicyChoice(_drawn_offer(items, self._sampler, self._chain_noise, seed))

    def _core_noise(self, chain: McmcDraws) -> Floats:
        """Return noise shaped (draws, core).

        It is the chain's, or Gaussian for parameters that the chain did not cover.
        """
        indices = find(self.model.labels[: len(self.model.factor.root)], chain.labels)
        plain = np.random.default_rng(chain.drawn_at).standard_normal((len(chain.noise), len(indices)))
        return np.ascontiguousarray(np.where(indices == ABSENT, plain, chain.noise[:, indices]))


@kernel
def _drawn_offer(items: Items, sampler: Sequence[Sampler], chain: Floats, seed: int) -> Offer:
    items = borrowed(items)
    return exploring_offer(items, sampler[0], chain[seed % len(chain)], first_guess(items, sampler[0]), seed)
