import numpy as np

from shelfwise.choice.random_numbers import normal, uniform


def test_noise_is_standard_and_unrelated_between_neighbouring_seeds_and_labels():
    noise = np.array(
        [[normal(seed + shift, label) for shift, label in ((0, 0), (0, 1), (1, 0))] for seed in range(20_000)]
    )
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(noise.T), np.eye(3), atol=0.03)
    quartiles = np.quantile([uniform(seed, -1) for seed in range(20_000)], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [0.25, 0.5, 0.75], atol=0.01)
