"""Counter-based random numbers.

Each is a function of a seed and a label, so only those needed are computed.
"""

from statistics import NormalDist

import numpy as np

from shelfwise.choice.compilation import inline_kernel

_BITS = 12
_QUANTILES = np.array([NormalDist().inv_cdf((index + 0.5) / 2**_BITS) for index in range(2**_BITS)])


def new_seed(rng: np.random.Generator) -> int:
    """Draw a seed for the functions below."""
    return int(rng.random() * 2**53)


@inline_kernel
def _splitmix64(seed: int, label: int) -> np.uint64:
    """Apply the output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(seed) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(np.int64(label))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@inline_kernel
def uniform(seed: int, label: int) -> float:
    """Return a uniform number in [0, 1)."""
    return float(_splitmix64(seed, label) >> np.uint64(11)) / 2.0**53


@inline_kernel
def normal(seed: int, label: int) -> float:
    """Return a standard normal number, as one of 4,096 equally likely quantiles between ±3.67."""
    return float(_QUANTILES[_splitmix64(seed, label) >> np.uint64(64 - _BITS)])
