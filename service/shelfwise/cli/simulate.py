"""The command `shelfwise simulate`."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from rich import box
from rich.table import Column, Table

from shelfwise.catalog.settings import Settings
from shelfwise.cli.experiments import run_and_print
from shelfwise.cli.reading import (
    check_names,
    load_catalog,
    load_dataset,
    settings_given,
)
from shelfwise.cli.simulate_replays import simulate_replays
from shelfwise.cli.simulate_shops import simulate_shops
from shelfwise.errors import Invalid
from shelfwise.offline.dataset import ModelOptions
from shelfwise.offline.fitting import fit_dataset
from shelfwise.plotting import check_plot_path
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS
from shelfwise.simulation.experiment import (
    POLICIES,
    WORLDS,
    Case,
    MakeWorld,
    summary,
    usual_length,
    world_named,
)
from shelfwise.simulation.own_catalog import fitted_shoppers, invented_shoppers
from shelfwise.simulation.plot import plot_regret
from shelfwise.simulation.shops import SHOPS
from shelfwise.simulation.standard_worlds import PUBLISHED, SHAPES
from shelfwise.validation import parse

_USUAL_POLICIES = ("supcb", "thompson", "greedy", "top-sellers")


def simulate(arguments: Namespace) -> None:
    """Run each policy in each world, and print the regret."""
    is_for_listing = arguments.catalog and (arguments.history or "max_items" in settings_given(arguments))
    if arguments.orders and not is_for_listing:
        simulate_replays(arguments)
        return
    if set(arguments.world or ()) & SHOPS.keys():
        simulate_shops(arguments)
        return
    if arguments.days:
        raise Invalid(f"--days applies only to --orders, and to the shops {', '.join(SHOPS)}")
    check_plot_path(arguments.plot)
    summaries = run_and_print(_cases(arguments), arguments, summary, _table)
    if arguments.plot:
        plot_regret(summaries, arguments.plot)


def _cases(arguments: Namespace) -> list[Case]:
    settings = settings_given(arguments)
    parse(Settings, {"max_items": 1, **settings})
    policies = _USUAL_POLICIES if arguments.policy is None else arguments.policy
    check_names("--policy", policies, POLICIES)
    names = arguments.world or ([] if arguments.catalog else ["small", "store"])
    if names:
        check_names("--world", names, (*WORLDS, *SHOPS))
    for flag, is_given, known in (
        ("--decide", arguments.decide != "both", SHAPES),
        ("--recent-sales", arguments.recent_sales != "none", CATALOG_WORLDS),
        ("--list-price", arguments.list_price is not None, PUBLISHED),
    ):
        if is_given and (arguments.catalog or not set(names) <= set(known)):
            raise Invalid(f"{flag} applies only to the worlds {', '.join(known)}")
    if arguments.list_price is not None and not 0.01 <= arguments.list_price <= 10:
        raise Invalid("--list-price must be between 0.01 and 10")
    if arguments.history and not arguments.catalog:
        raise Invalid("--history needs --catalog")

    lengths = {name: arguments.customers or usual_length(name) for name in names}
    variant = arguments.decide, arguments.recent_sales, arguments.list_price
    worlds = [(name, world_named(name, length, *variant), length) for name, length in lengths.items()]
    if arguments.catalog:
        worlds.append(
            (arguments.catalog.stem, _own_world(arguments, settings), arguments.customers or 20_000)
        )
    return [
        Case(name, make, policy, length, settings) for name, make, length in worlds for policy in policies
    ]


def _own_world(arguments: Namespace, settings: dict[str, Any]) -> MakeWorld:
    if "max_items" not in settings:
        raise Invalid("--catalog needs --max-items")
    if not arguments.history:
        return partial(invented_shoppers, load_catalog(arguments)[0])
    dataset, _ = load_dataset(arguments, ModelOptions(), lambda _: None, **settings)
    return partial(fitted_shoppers, dataset.shelf, fit_dataset(dataset).posterior)


def _table(summaries: Sequence[dict[str, Any]], seeds: int) -> Table:
    figures = (
        Column(name, justify="right") for name in ("lost", "95% CI", "worst seed", "last tenth", "regret")
    )
    caption = f"Share of the best possible value lost, over {seeds} seed{'s' * (seeds > 1)}"
    table = Table("world", "policy", *figures, box=box.SIMPLE_HEAD, caption=caption)
    for each in summaries:
        mean, margin, worst = each["share_lost"].values()
        cells = f"{mean:.2%}", "-" if margin is None else f"±{margin:.2%}", f"{worst:.2%}"
        tail = f"{each['share_lost_last_tenth']['mean']:.2%}"
        table.add_row(each["world"], each["policy"], *cells, tail, f"{each['regret']['mean']:,.1f}")
    return table
