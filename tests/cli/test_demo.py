from decimal import Decimal

from shelfwise.cli.demo import progress_row
from shelfwise.simulation.sample_shop import sample_visit
from shelfwise.simulation.storefront import Crowd


def test_a_batch_has_its_row_even_if_all_of_it_was_held_out():
    crowd = Crowd(None, "default", sample_visit(), None, customers=1_200, revenue=Decimal("345.6"))
    assert progress_row(crowd).split()[:4] == ["1,200", "345.60", "(held", "out:"]
    crowd.values = [0.25 * crowd.visit.best, 0.75 * crowd.visit.best]
    assert progress_row(crowd).split()[3:] == ["50.0%", "#" * 15]
