"""Users' files from the command line, with progress."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from shelfwise.catalog.settings import Item, parse
from shelfwise.errors import Invalid, quoted
from shelfwise.files.catalog import read_catalog
from shelfwise.files.history import read_history
from shelfwise.files.options import Hints, Source
from shelfwise.files.orders import read_orders
from shelfwise.files.table import IGNORE, Table
from shelfwise.offline.modelling import ModelOptions, Study, study

Step = Callable[[str], None]

_LONG_FILE_BYTES = 20 * 2**20


def plain_console() -> Console:
    """Item ids are text, never markup; and a pipe gets whole lines."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    return console


@contextmanager
def progress(total: int, is_long: bool = False) -> Iterator[Step]:
    """A bar on a terminal. Elsewhere, long work prints a line for each step."""
    console = Console(stderr=True, markup=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task, begun = bar.add_task("", total=total), 0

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
    """By --set, and by the flags that are short for it."""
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
    """--column is of the command's main file."""
    main = "history" if vars(arguments).get("history") else "catalog"
    return [*(arguments.column if kind == main else ()), *vars(arguments).get(f"{kind}_column", ())]


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise Invalid(f"{path}: {str(error).replace('send it with force=true', 'add --force')}") from None


@contextmanager
def _source(arguments: Namespace, kind: str) -> Iterator[Source]:
    path, columns = getattr(arguments, kind), columns_for(arguments, kind)
    hints = parse(Hints, {"encoding": arguments.encoding, "decimal": arguments.decimal, "column": columns})
    try:
        with named_errors(path):
            yield Source(path.read_bytes(), hints)
    except Invalid as error:
        is_main = kind == "history" or not vars(arguments).get("history")
        flag = "--column" if is_main and kind != "orders" else f"--{kind}-column"
        raise Invalid(str(error).replace("--column", flag)) from None


def load_catalog(arguments: Namespace, named: Sequence[str] = ()) -> tuple[list[Item], dict[str, Table]]:
    """The items, and each file as it was read."""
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


def print_files(arguments: Namespace, accounts: Mapping[str, Mapping[str, Any]]) -> None:
    """Without their notes, which come among the warnings."""
    for kind, account in accounts.items():
        print_account(f"{getattr(arguments, kind)}:", {**account, "notes": ()})


def print_account(heading: str, account: Mapping[str, Any]) -> None:
    """How each column was read, and what was skipped."""
    console = plain_console()
    console.print(heading, soft_wrap=True)
    for column in account["columns"]:
        if column["read_as"] != IGNORE:
            detail = f" ({column['detail']})" if column["detail"] else ""
            console.print(f"  {quoted(column['header'])} -> {column['read_as']}{detail}", soft_wrap=True)
    if ignored := account["ignored_columns"]:
        console.print(f"  not used: {', '.join(map(quoted, ignored))}")
    for line in (*account["notes"], *account.get("warnings", ())):
        console.print(line, style="yellow", soft_wrap=True)
    console.file.flush()


def model_options(arguments: Namespace) -> ModelOptions:
    """Items have sensitivities of their own by default only in `recommend`, where "" still asks for one."""
    own = arguments.item_sensitivities
    return ModelOptions(
        arguments.features,
        arguments.price_features or (),
        arguments.item_effects,
        arguments.price_features != [] if own is None else own,
        arguments.price_scale,
    )


def load_study(
    arguments: Namespace, options: ModelOptions, step: Step, negative_prices: bool = False, **settings: Any
) -> tuple[Study, dict[str, Any]]:
    """Takes two steps. Returns also how each file was read."""
    step(f"reading {arguments.history.name}")
    items, tables = load_catalog(arguments, [*(options.features or ()), *options.price_features])
    with _source(arguments, "history") as source:
        history = read_history(source, [item.id for item in items], negative_prices)
    step(f"checking {len(history.prices):,} rows")
    found = study(history, items, options, **settings)
    notes = [note for table in tables.values() for note in table.notes]
    accounts = {kind: table.account() for kind, table in (tables | {"history": history.table}).items()}
    return found._replace(notes=notes + found.notes), accounts
