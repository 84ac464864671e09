"""The command `shelfwise recommend`."""

import json
from argparse import Namespace
from typing import Any

from rich import box
from rich.table import Column, Table

from shelfwise.cli.reading import is_long, load_dataset, model_options, plain_console, print_files, progress
from shelfwise.offline.fitting import fit_dataset
from shelfwise.offline.plot import plot_prices
from shelfwise.offline.recommending import Recommendation
from shelfwise.plotting import check_plot_path

_TITLES = {"pessimistic": "pessimistic", "plug_in": "plug-in", "today": "today's prices"}
_GAPS_SHOWN = 12
_REVENUE_WARNING = (
    "These prices aim for revenue, which ignores what goods cost, so they are lower than the most profitable "
    "ones. To aim for profit, give costs in the catalogue and add --objective profit."
)


def recommend(arguments: Namespace) -> None:
    """Fit a history, and print the recommended offers."""
    check_plot_path(arguments.plot)
    settings = {
        name: getattr(arguments, name) for name in ("max_items", "objective", "price_step", "confidence")
    }
    with progress(3, is_long(arguments.history)) as step:
        dataset, files = load_dataset(arguments, model_options(arguments), step, **settings)
        step(f"fitting {len(dataset.outcomes):,} decisions")
        fit = fit_dataset(dataset)
        recommendation = Recommendation(dataset, fit.posterior, arguments.adaptive)
    result = {**recommendation.as_json(), "warnings": [*fit.warnings, *dataset.shelf.warnings]}
    if (dataset.shelf.low == dataset.shelf.high).all():
        result["warnings"].append(
            "The catalogue gives no min_price or max_price, so only the items were chosen."
        )
    elif arguments.objective == "revenue":
        result["warnings"].append(_REVENUE_WARNING)
    if arguments.plot:
        plot_prices(recommendation, arguments.objective, arguments.plot)
    if arguments.json:
        print(json.dumps({**result, "files": files}, indent=2))
    else:
        print_files(arguments, files)
        _print(result)


def _print(result: dict[str, Any]) -> None:
    table = Table(
        "item", *(Column(title, justify="right") for title in _TITLES.values()), box=box.SIMPLE_HEAD
    )
    prices = [{offer["item_id"]: offer["price"] for offer in result[name]["offers"]} for name in _TITLES]
    for item_id in dict.fromkeys(item_id for column in prices for item_id in column):
        table.add_row(item_id, *(_money(column[item_id]) if item_id in column else "-" for column in prices))
    table.add_section()
    captions = {
        "expected": f"expected {result['objective']} a visit",
        "lower_bound": f"lower bound at {100 * result['confidence']:g}%",
    }
    for field, caption in captions.items():
        table.add_row(caption, *(f"{result[name][field]:,.4f}" for name in _TITLES), style="bold")

    console = plain_console()
    gaps = result["thin_coverage"]
    console.print(table)
    console.print("Thinly covered:" if gaps else "The log covers every item, and every price above.")
    for gap in gaps[:_GAPS_SHOWN]:
        seen = "never shown"
        if gap["logged_prices"]:
            low, high = map(_money, gap["logged_prices"])
            near = gap["times_near_price"]
            shown = gap["times_shown"]
            seen = f"{near} of its {shown:,} rows ({low} to {high}) are near that"
        console.print(f"  {gap['item_id']} at {_money(gap['price'])}: {seen}")
    if len(gaps) > _GAPS_SHOWN:
        console.print(f"  and {len(gaps) - _GAPS_SHOWN:,} more, which --json lists")
    for warning in result["warnings"]:
        console.print(f"Warning: {warning}", style="yellow", soft_wrap=True)


def _money(amount: float) -> str:
    return f"{amount:,.2f}" if round(amount, 2) == round(amount, 4) else f"{amount:,.4f}"
