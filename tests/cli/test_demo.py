from decimal import Decimal

from shelfwise.cli.demo import progress_row
from shelfwise.simulation.http_shoppers import HttpShoppers
from shelfwise.simulation.sample_shop import sample_visit


def test_a_batch_has_its_row_even_if_all_of_it_was_held_out():
    shoppers = HttpShoppers(None, "default", sample_visit(), None, customers=1_200, revenue=Decimal("345.6"))
    assert progress_row(shoppers).split()[:4] == ["1,200", "345.60", "(held", "out:"]
    shoppers.values = [0.25 * shoppers.visit.best, 0.75 * shoppers.visit.best]
    assert progress_row(shoppers).split()[3:] == ["50.0%", "#" * 15]
