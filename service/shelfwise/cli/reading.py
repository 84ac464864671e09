"""Reading users' files from the command line, with progress."""

import json
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from shelfwise.catalog.items import Item
from shelfwise.errors import Invalid, quoted
from shelfwise.files.catalogs.reading import read_catalog
from shelfwise.files.daily_sales import DailySales, read_daily_sales
from shelfwise.files.histories.reading import read_history
from shelfwise.files.orders import read_orders
from shelfwise.files.tables.options import Hints, Source
from shelfwise.files.tables.table import IGNORE, Table
from shelfwise.offline.dataset import Dataset, ModelOptions, build_dataset
from shelfwise.validation import parse

ReportStep = Callable[[str], None]

_LONG_FILE_BYTES = 20 * 2**20


def plain_console() -> Console:
    """Return a console that prints ids as text, never as markup, and does not wrap lines in a pipe."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    return console


@contextmanager
def progress(total: int, is_long: bool = False) -> Iterator[ReportStep]:
    """Show a bar on a terminal. Elsewhere, print a line for each step if the work is long."""
    console = Console(stderr=True, markup=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)
        begun = 0

        def step(description: str) -> None:
            nonlocal begun
            bar.update(task, description=description, completed=begun)
            begun += 1
            if is_long and not console.is_terminal:
                console.print(f"[{begun}/{total}] {description}")

        yield step


def is_long(path: Path) -> bool:
    return path.stat().st_size > _LONG_FILE_BYTES


def settings_given(arguments: Namespace) -> dict[str, Any]:
    """Collect the shelf settings from --set, and from the flags that are short for it."""
    settings = {
        name: value
        for name in ("max_items", "price_range")
        if (value := vars(arguments).get(name)) is not None
    }
    for name, _, value in (each.partition("=") for each in arguments.set):
        try:
            settings[name] = json.loads(value)
        except ValueError:
            settings[name] = value
    return settings


def columns_for(arguments: Namespace, kind: str) -> list[str]:
    """Collect the column mapping for one kind of file. --column applies to the command's main file."""
    main = next((each for each in ("history", "catalog", "orders") if vars(arguments).get(each)), "catalog")
    return [*(arguments.column if kind == main else ()), *vars(arguments).get(f"{kind}_column", ())]


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    """Put the file's name before any error, and name flags in place of query options."""
    try:
        yield
    except Invalid as error:
        raise Invalid(f"{path}: {str(error).replace('send it with force=true', 'add --force')}") from None


@contextmanager
def _source(arguments: Namespace, kind: str) -> Iterator[Source]:
    path = getattr(arguments, kind)
    columns = columns_for(arguments, kind)
    hints = parse(Hints, {"encoding": arguments.encoding, "decimal": arguments.decimal, "column": columns})
    try:
        with named_errors(path):
            yield Source(path.read_bytes(), hints)
    except Invalid as error:
        is_main = kind == "history" or not vars(arguments).get("history")
        flag = "--column" if is_main and kind != "orders" else f"--{kind}-column"
        raise Invalid(str(error).replace("--column", flag)) from None


def load_catalog(arguments: Namespace, named: Sequence[str] = ()) -> tuple[list[Item], dict[str, Table]]:
    """Read --catalog and --orders. Return the items, and each file's table."""
    if arguments.catalog is None:
        if arguments.orders:
            raise Invalid("--orders needs --catalog")
        return [], {}
    with _source(arguments, "catalog") as source:
        items, table, *_ = read_catalog(source, named=named)
    if arguments.orders is None:
        return items, {"catalog": table}
    with _source(arguments, "orders") as source:
        units, lines = read_orders(source, {item.id: item.title for item in items})
    items = [item.model_copy(update={"recent_sales": units[item.id]}) for item in items]
    return items, {"catalog": table, "orders": lines}


def load_daily_sales(arguments: Namespace) -> tuple[DailySales, dict[str, Item], list[str]]:
    """Read --orders for a replay. Also return the items of any --catalog by id, and notes on the files."""
    items, tables = load_catalog(Namespace(**{**vars(arguments), "orders": None}))
    with _source(arguments, "orders") as source:
        titles = {item.id: item.title for item in items}
        sales, tables["orders"] = read_daily_sales(source, titles, time.time() * 1000)
    return sales, {item.id: item for item in items}, _notes_on(tables)


def _notes_on(tables: Mapping[str, Table]) -> list[str]:
    notes = [note for table in tables.values() for note in (*table.notes, *table.warnings)]
    return notes + [
        f"In the {kind} file, {each}" for kind, table in tables.items() for each in table.suspicions
    ]


def print_files(arguments: Namespace, reports: Mapping[str, Mapping[str, Any]]) -> None:
    """Print how each file was read. The notes are left out, since they are printed with the warnings."""
    for kind, report in reports.items():
        print_report(f"{getattr(arguments, kind)}:", {**report, "notes": ()})


def print_report(heading: str, report: Mapping[str, Any]) -> None:
    """Print how each column was read, and what was skipped."""
    console = plain_console()
    console.print(heading, soft_wrap=True)
    for column in report["columns"]:
        if column["read_as"] != IGNORE:
            detail = f" ({column['detail']})" if column["detail"] else ""
            console.print(f"  {quoted(column['header'])} -> {column['read_as']}{detail}", soft_wrap=True)
    if ignored := report["ignored_columns"]:
        console.print(f"  not used: {', '.join(map(quoted, ignored))}")
    for line in (*report["notes"], *report.get("warnings", ())):
        console.print(line, style="yellow", soft_wrap=True)
    console.file.flush()


def model_options(arguments: Namespace) -> ModelOptions:
    """Collect the model's options. Only `recommend` gives items their own sensitivities by default."""
    own = arguments.item_sensitivities
    return ModelOptions(
        arguments.features,
        arguments.price_features or (),
        arguments.item_effects,
        arguments.price_features != [] if own is None else own,
        arguments.price_scale,
    )


def load_dataset(
    arguments: Namespace,
    options: ModelOptions,
    step: ReportStep,
    negative_prices: bool = False,
    **settings: Any,
) -> tuple[Dataset, dict[str, Any]]:
    """Read the history and any catalogue, in two steps of progress. Also return how each file was read."""
    step(f"reading {arguments.history.name}")
    items, tables = load_catalog(arguments, [*(options.features or ()), *options.price_features])
    with _source(arguments, "history") as source:
        groups = {item.id: f"\n{item.group}" for item in items if item.group}
        history = read_history(replace(source, groups=groups), [item.id for item in items], negative_prices)
    step(f"checking {len(history.prices):,} rows")
    dataset = build_dataset(history, items, options, **settings)
    reports = {kind: table.report() for kind, table in (tables | {"history": history.table}).items()}
    return dataset._replace(notes=_notes_on(tables) + dataset.notes), reports


def check_names(flag: str, names: Sequence[str], known: Sequence[str]) -> None:
    """Refuse any name that is not known, and an empty list."""
    for name in names or [""]:
        if name not in known:
            raise Invalid(f"{flag}: {quoted(name)} is not one of {', '.join(known)}")
