"""The command `shelfwise simulate`, for the benchmark shops."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Column, Table

from shelfwise.cli.experiments import run_and_print
from shelfwise.cli.reading import check_names, settings_given
from shelfwise.errors import Invalid
from shelfwise.simulation.shop_run import DAYS, SHOP_POLICIES, ShopCase, shop_summary
from shelfwise.simulation.shops import SHOPS

# A simulated day is one posted list, and the shop sets these itself.
_FIXED_SETTINGS = (
    "pricing",
    "price_period_seconds",
    "price_period_offset_seconds",
    "timezone",
    "price_approval",
    "prices_from",
    "catalog_from",
    "events",
    "holdout",
    "paused",
)


def simulate_shops(arguments: Namespace) -> None:
    """Run each policy in each shop, and print what it gains."""
    run_and_print(_cases(arguments), arguments, shop_summary, _table)


def _cases(arguments: Namespace) -> list[ShopCase]:
    policies = ["supcb"] if arguments.policy is None else arguments.policy
    check_names("--world, beside a whole shop", arguments.world, [*SHOPS])
    check_names("--policy, in a whole shop", policies, SHOP_POLICIES)
    refused = {"--catalog": arguments.catalog, "--set tax_rate": "tax_rate" in settings_given(arguments)}
    settings = shop_settings(arguments, "a whole shop", refused)
    days = arguments.days or DAYS
    return [ShopCase(world, policy, days, settings) for world in arguments.world for policy in policies]


def shop_settings(arguments: Namespace, kind: str, also_refused: Mapping[str, object]) -> dict[str, Any]:
    """Return the settings that were given. Refuse any flag that does not apply to this kind of simulation."""
    given = {
        **also_refused,
        "--customers": arguments.customers,
        "--history": arguments.history,
        "--plot": arguments.plot,
        "--list-price": arguments.list_price is not None,
        "--decide": arguments.decide != "both",
        "--recent-sales": arguments.recent_sales != "none",
    }
    settings = settings_given(arguments)
    given |= {f"--set {name}": name in settings for name in _FIXED_SETTINGS}
    for flag in (flag for flag, is_given in given.items() if is_given):
        raise Invalid(f"{flag} does not apply to {kind}")
    return settings


def _table(summaries: Sequence[dict[str, Any]], seeds: int) -> Table:
    names = "gain", "worst seed", "best possible", "share of that", "95% CI", "last 10 days"
    caption = f"Gain in the whole shop's profit over the baseline, over {seeds} seed{'s' * (seeds > 1)}"
    figures = (Column(name, justify="right") for name in names)
    table = Table("shop", "policy", "", *figures, box=box.SIMPLE_HEAD, caption=caption)
    for each in summaries:
        for name, words in (("from_prices", "from prices alone"), ("with_listing", "with the listing")):
            result = each[name]
            share, margin = result["share_of_best"].values()
            gains = (
                f"{gain:+.2%}"
                for gain in (result["gain"]["mean"], result["gain"]["worst"], result["best_gain"])
            )
            interval = "-" if margin is None else f"±{margin:.0%}"
            last = f"{result['share_of_best_in_last_days']:.0%}"
            table.add_row(each["world"], each["policy"], words, *gains, f"{share:.0%}", interval, last)
    return table
