"""The values that shape a shop's prices. They were chosen on seeds that no reported figure uses."""

from typing import NamedTuple

Normal = tuple[float, float]  # a mean and a standard deviation


class Tuning(NamedTuple):
    """The tuning values. The service always uses the defaults, and studies vary them."""

    # These set the prior of `prior.py`. Levels and nestings are logarithms.
    usual_sensitivity: float = 2.5
    level_sd: float = 0.42
    margin_slope: Normal = (0.0, 0.08)
    informed_odds: float = 0.8  # that the shop set its margins by its customers' sensitivity
    aware_odds: float = 0.08  # that it did so, and allowed for the substitution that it has
    # Log margins that spread more than this raise those odds, and others lower them.
    telling_spread: float = 0.33
    most_odds: float = 10  # by this factor at most
    informed_level_sd: float = 0.05
    informed_slope_sd: float = 0.12
    margin_error: float = 0.22  # of such a shop's log margins
    # The probability that a category's items are substitutes is the first + the second ÷ the categories.
    nested: float = 0.02
    nested_if_few: float = 0.8
    shop_nested: float = 0.03  # the probability that the categories are substitutes
    nesting: Normal = (0.8, 0.35)
    no_nesting: Normal = (0.0, 0.05)
    novelty_sd: float = 0.3
    category_sd: float = 0.2  # this and the next are where learning starts
    product_sd: float = 0.35
    listing_sd: float = 0.45  # of the factor by which the listing's visitors are more sensitive

    # These are the drift and the passing noise of an item, a category and the shop, where learning starts.
    usual_noise: tuple[tuple[float, float], ...] = ((0.003, 0.06), (0.0006, 0.02), (0.001, 0.04))
    spike_errors: float = 3.3
    outlier_errors: float = 3.5
    half_life: float = 180  # of evidence, in periods

    # This is the evidence rule. No estimate moves a price until the steps give this much information on the
    # shop's log sensitivity; 10 is a standard error of about 30%.
    needed_information: float = 10
    caution: float = 0.25  # an estimate stays this many standard errors nearer to list price
    # Caution is raised until the chance of losing this share of the earnings is no more than the second.
    large_loss: float = 0.02
    loss_chance: float = 0.1
    product_loss: float = 0.002  # the most that one product may lose with that chance, as a share
    deep_cut: float = 0.05  # a larger cut of the mean price may have only the next chance of any loss
    cut_loss_chance: float = 0.05
    assumed_margin_error: float = 0.2  # a move must still hold if such a margin is off by this share of it
    least_gain: float = 0.0005  # a change must add this share of the item's earnings
    change_cost: float = 0.02  # of one price change, in periods of the mean item's earnings
    calm_periods: float = 24  # those two double once the changes per item × `price_hold_periods` reach this

    test_size: float = 0.1  # as a share of list price
    tests_categories: bool = True
    tests_shop: bool = True
    carries_steps: bool = True
    horizon: float = 40  # the periods within which a test or a change must be expected to repay its cost

    # The share of the listing's sales that their category would have had anyway is this × the diversion.
    displacement: float = 0.5
    uses_listing: bool = True
    shares_popularity: bool = True
