import numpy as np
import pytest

from shelfwise.choice.confidence_widths import itemwise_width, tight_width
from shelfwise.choice.demand import Offer, forecast
from tests.support import (
    features_at,
    margins_of,
    probabilities,
    random_items,
    random_model,
    value_of,
)


def test_the_widths_match_their_definitions():
    rng = np.random.default_rng(6)
    items = random_items(rng)
    model = random_model(rng, items, [0.0, -0.4, 0.2])
    offer = Offer(np.array([2, 0]), np.array([2.0, 3.0]))
    rows_z = np.array([features_at(items, *each) for each in zip(*offer, strict=True)])
    rows_z[[0, 1], model.indices.slots[:2]] = 1
    covariance = model.factor.root @ model.factor.root.T
    margins = margins_of(items, *offer)
    expected = forecast(items, offer, model.indices, model.mean)

    def value(theta):
        return value_of(rows_z @ theta, margins)

    nudges = 1e-6 * np.eye(len(model.mean))
    slope = np.array([value(model.mean + nudge) - value(model.mean - nudge) for nudge in nudges]) / 2e-6
    assert expected.value == pytest.approx(value(model.mean))
    assert tight_width(items, offer, expected, model) == pytest.approx(np.sqrt(slope @ covariance @ slope))
    variances = np.diag(rows_z @ covariance @ rows_z.T)
    *shares, outside = probabilities(rows_z @ model.mean)
    itemwise = np.sqrt(outside * (shares @ variances)) + variances.max()
    assert itemwise_width(items, offer, expected, model) == pytest.approx(itemwise)
