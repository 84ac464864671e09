from functools import partial

import numpy as np
import pytest

from shelfwise.choice.dense_newton import expand, maximise
from shelfwise.choice.newton import FitFailed
from tests.support import dense_sample


@pytest.mark.parametrize("start", [0.0, 8.0])
def test_one_item_without_a_prior_gives_the_log_odds(start):
    sample = dense_sample([np.ones((1, 1))] * 10, [0] * 2 + [-1] * 8)
    theta, information = maximise(partial(expand, sample), np.full(1, start), 1e-12)
    assert theta[0] == pytest.approx(np.log(2 / 8))
    assert information[0, 0] == pytest.approx(10 * 0.2 * 0.8, rel=1e-5)


def test_a_singular_problem_fails_rather_than_returning_nonsense():
    with pytest.raises(FitFailed):
        maximise(partial(expand, dense_sample([np.array([[1.0, 0.0]])] * 2, [0, -1])), np.zeros(2), 1e-2)
