import numpy as np

from shelfwise.pricing.groups import MoveBounds


def test_tied_items_share_the_moves_that_all_allow_or_else_come_as_near_as_they_can():
    bounds = MoveBounds(np.array([-0.2, -0.1, 0.1, -0.1, -0.3]), np.array([0.1, 0.2, 0.2, 0.05, 0.3]))
    low, high = bounds.shared(np.array([0, 0, 1, 1, 2]))
    assert (low.tolist(), high.tolist()) == ([-0.1, -0.1, 0.1, 0.05, -0.3], [0.1, 0.1, 0.1, 0.05, 0.3])
