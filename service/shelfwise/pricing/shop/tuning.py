"""The values that shape a shop's prices. The manual's page on shop pricing says how they were chosen."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """These are the tuning values. The service always uses the defaults, and studies vary them."""

    usual_sensitivity: float = 2.5
    level_sd: float = 0.5
    informed_level_sd: float = 0.08
    informed: float = 0.5
    hint: tuple[float, float] = (0.0, 0.2)
    informed_hint: tuple[float, float] = (0.6, 0.2)
    nesting: tuple[float, float] = (0.5, 0.35)
    nested: float = 0.25
    no_nesting: tuple[float, float] = (0.0, 0.05)
    listing_sd: float = 0.45
    category_sd: float = 0.15
    product_sd: float = 0.2
    displacement: tuple[float, float] = (0.2, 0.3)
    needed_information: float = 10
    least_move: float = 0.01
    z: float = 0.1
    test_size: float = 0.1
    category_tests: float = 0.33
    horizon: float = 20
    past_weight: float = 1
    uses_listing: bool = True
