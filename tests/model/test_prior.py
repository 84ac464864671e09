from dataclasses import replace

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.model.prior import prior_for
from shelfwise.simulation.shop_run import ShopCase


def test_a_shops_own_orders_narrow_what_features_may_add_to_appeal_and_nothing_else():
    _, shelf = ShopCase("small-shop", "thompson").prepare(0)
    labels = np.append(shelf.encoder.term_labels, label.ITEM_TASTE | shelf.keys[:1])
    usual, narrowed = (
        prior_for(each, labels) for each in (shelf, replace(shelf, popularity=shelf.units_sold))
    )
    is_category_taste = [each.is_category and not each.of_price for each in shelf.encoder.terms]
    assert (narrowed.base < usual.base).tolist() == [*is_category_taste, False]
    assert any(is_category_taste)
