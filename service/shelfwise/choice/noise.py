"""Randomness as a function of a seed and a label, so that a draw costs only what it touches."""

from statistics import NormalDist

import numpy as np

from shelfwise.choice.compilation import kernel_leaf

_BITS = 12
_QUANTILES = np.array([NormalDist().inv_cdf((index + 0.5) / 2**_BITS) for index in range(2**_BITS)])


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.random() * 2**53)


@kernel_leaf
def _mixed(seed: int, label: int) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(label)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@kernel_leaf
def uniform(seed: int, label: int) -> float:
    return float(_mixed(seed, label) >> np.uint64(11)) / 2.0**53


@kernel_leaf
def normal(seed: int, label: int) -> float:
    """One of 4,096 equally likely quantiles, which reach ±3.67."""
    return float(_QUANTILES[_mixed(seed, label) >> np.uint64(64 - _BITS)])
