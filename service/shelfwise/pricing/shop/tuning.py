"""The values that shape a shop's prices. They were chosen on seeds that no reported figure uses."""

from typing import NamedTuple

Normal = tuple[float, float]  # a mean and a standard deviation


class Tuning(NamedTuple):
    """These are the tuning values. The service always uses the defaults, and studies vary them."""

    # These set the prior of `sensitivities.py`. They are logarithms, apart from the shares and the first.
    usual_sensitivity: float = 2.5
    level_sd: float = 0.5
    margin_slope: Normal = (0.0, 0.2)
    informed: float = 0.5  # the prior probability that the shop set its margins by its customers' sensitivity
    informed_level_sd: float = 0.08
    informed_margin_slope: Normal = (0.6, 0.2)
    nested: float = 0.25  # the prior probability that a category's items are substitutes
    shop_nested: float = 0.1  # the same, for the shop's categories
    nesting: Normal = (0.5, 0.35)
    no_nesting: Normal = (0.0, 0.05)
    listing_sd: float = 0.45
    category_sd: float = 0.2  # this and the next are where learning starts
    product_sd: float = 0.27

    # This is the evidence rule. No estimate moves a price until the orders give this much information on the
    # shop's log sensitivity; 10 is a standard error of about 30%.
    needed_information: float = 10
    z: float = 0.1  # an estimate stays this many standard errors nearer to list price
    assumed_margin_error: float = 0.2  # a move must still hold if such a margin is off by this share of it
    least_move: float = 0.01  # as a share of list price

    test_size: float = 0.1  # as a share of list price
    category_tests: float = 0.33  # the share of tests in which a whole category moves one way
    horizon: float = 40  # the periods within which a test must be expected to repay its cost

    # The share of the listing's sales that their category would have had anyway is this × the diversion.
    displacement: float = 0.5
    uses_listing: bool = True
    shares_popularity: bool = True
