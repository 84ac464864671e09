"""The command `shelfwise simulate`, for a file of orders."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from shelfwise.cli.experiments import run_and_print
from shelfwise.cli.reading import check_names, load_daily_sales
from shelfwise.cli.simulate_shops import shop_settings
from shelfwise.errors import Invalid
from shelfwise.simulation.replay_run import ReplayCase, replay_summary
from shelfwise.simulation.replayed_shops import OWN_SHOPS, REPLAYS, own_shop, sampled_shop


def simulate_replays(arguments: Namespace) -> None:
    """Replay the orders under each assumed response to price, and print what Shelfwise's prices gain."""
    run_and_print(_cases(arguments), arguments, replay_summary, _table, _range)


def _cases(arguments: Namespace) -> list[ReplayCase]:
    settings = shop_settings(arguments, "a replay of orders", {"--policy": arguments.policy})
    if arguments.world is not None:
        check_names("--world, with --orders", arguments.world, [*REPLAYS])
        if arguments.catalog:
            raise Invalid(
                "--catalog does not apply to the benchmark shops; leave --world out to replay your own"
            )
    sales, catalog, notes = load_daily_sales(arguments)
    costed = sum(each in catalog and catalog[each].cost is not None for each in sales.ids)
    if not arguments.world and costed < len(sales.ids):
        notes.append(f"Margins are assumed for the {len(sales.ids) - costed:,} items that have no cost.")
    for note in notes:
        Console(stderr=True, markup=False, emoji=False, highlight=False).print(note, soft_wrap=True)
    if arguments.world:
        return [
            ReplayCase(name, partial(sampled_shop, sales, REPLAYS[name], arguments.days), settings)
            for name in arguments.world
        ]
    return [
        ReplayCase(name, partial(own_shop, sales, catalog, settings, shape, arguments.days), settings)
        for name, shape in OWN_SHOPS.items()
    ]


def _range(summaries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    gains = [each["whole_run"]["gain"]["mean"] for each in summaries]
    return {"gain_range": {"low": min(gains), "high": max(gains)}}


def _table(summaries: Sequence[dict[str, Any]], seeds: int) -> Table:
    low, high = _range(summaries)["gain_range"].values()
    caption = (
        f"Profit changes by {low:+z.1%} to {high:+z.1%} over {summaries[0]['days']} days, on average over "
        f"{seeds} seed{'s' * (seeds > 1)}. The orders are real, and the response to price is assumed."
    )
    names = "gain", "worst seed", "best possible", "last 30 days", "claimed for those", "changes a month"
    table = Table(
        "shop", *(Column(name, justify="right") for name in names), box=box.SIMPLE_HEAD, caption=caption
    )
    for each in summaries:
        whole = each["whole_run"]
        gains = (
            whole["gain"]["mean"],
            whole["gain"]["worst"],
            whole["best_gain"],
            each["last_30_days"]["gain"]["mean"],
        )
        claim = each["price_gain"]["estimate"]
        table.add_row(
            each["world"],
            *(f"{gain:+z.1%}" for gain in gains),
            "too early" if claim is None else f"{claim:+z.1%}",
            f"{each['changes_a_month']:.1f}",
        )
    return table
