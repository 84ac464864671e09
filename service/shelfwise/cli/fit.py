"""The command `shelfwise fit`."""

import json
import math
from argparse import Namespace
from itertools import islice

from rich import box
from rich.table import Column, Table

from shelfwise.cli.reading import is_long, load_dataset, model_options, plain_console, print_files, progress
from shelfwise.offline.fitting import fit_dataset

_ROWS_SHOWN = 600


def fit(arguments: Namespace) -> None:
    """Fit a history, and print the coefficients."""
    with progress(3, is_long(arguments.history)) as step:
        dataset, files = load_dataset(arguments, model_options(arguments), step, negative_prices=True)
        step(f"fitting {len(dataset.outcomes):,} decisions")
        result = fit_dataset(dataset, regularised=not arguments.no_prior)
    if arguments.json:
        print(json.dumps({**result.as_json(), "files": files}, indent=2))
        return

    print_files(arguments, files)
    figures = Column("estimate", justify="right"), Column("std. error", justify="right")
    table = Table("", Column("coefficient", overflow="fold"), *figures, box=box.SIMPLE_HEAD)
    for (section, name), *values in islice(
        zip(result.names, result.estimates, result.errors, strict=True), _ROWS_SHOWN
    ):
        table.add_row(
            section.replace("_", " "), name, *("-" if math.isnan(each) else f"{each:.5g}" for each in values)
        )
    unit = "one unit of money" if arguments.price_scale == "absolute" else "a rise of 100% of the list price"
    console = plain_console()
    console.print(table)
    if len(result.names) > _ROWS_SHOWN:
        console.print(f"and {len(result.names) - _ROWS_SHOWN:,} more coefficients, which --json lists")
    if prior_scales := result.item_spreads:
        appeal, sensitivity = prior_scales.values()
        console.print(
            f"Standard deviations of item effects: appeal {appeal:.3g}, sensitivity {sensitivity:.3g}."
        )
    console.print(f"{result.decisions:,} decisions, {result.purchases:,} purchases")
    console.print(
        f"log-likelihood {result.log_likelihood:.4f}, {'with' if result.regularised else 'without'} the prior"
    )
    console.print(f"A price sensitivity is the utility lost to {unit}.")
    for warning in result.warnings:
        console.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
