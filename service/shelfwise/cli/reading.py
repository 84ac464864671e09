"""Users' files from the command line, with progress."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from shelfwise.catalog.settings import parse
from shelfwise.errors import Invalid
from shelfwise.files.catalog import Catalog, read_catalog
from shelfwise.files.history import read_history
from shelfwise.files.options import Hints, Source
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


@contextmanager
def _source(path: Path, arguments: Namespace) -> Iterator[Source]:
    hints = parse(Hints, {"encoding": arguments.encoding, "decimal": arguments.decimal})
    try:
        yield Source(path.read_bytes(), hints)
    except Invalid as error:
        raise Invalid(f"{path}: {error}") from None


def load_catalog(arguments: Namespace, named: Sequence[str] = ()) -> Catalog:
    with _source(arguments.catalog, arguments) as source:
        return read_catalog(source, named=named)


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
) -> Study:
    """Takes two steps."""
    step(f"reading {arguments.history.name}")
    named = [*(options.features or ()), *options.price_features]
    items, notes = load_catalog(arguments, named) if arguments.catalog else Catalog([], [])
    with _source(arguments.history, arguments) as source:
        history = read_history(source, [item.id for item in items], negative_prices)
    step(f"checking {len(history.prices):,} rows")
    found = study(history, items, options, **settings)
    return found._replace(notes=notes + found.notes)
