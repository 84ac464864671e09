"""Results as Markdown, ready for the docs."""

import os
import platform
from collections.abc import Iterable
from pathlib import Path


def header(*columns: str) -> None:
    print()
    row(*columns)
    print("|" + "---|" * len(columns), flush=True)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def results_folder() -> Path:
    Path("results").mkdir(exist_ok=True)
    return Path("results")


def chosen(sections: dict[str, object], names: Iterable[str]) -> list:
    """Return the named sections, or all of them."""
    for name in set(names) - sections.keys():
        raise SystemExit(f"{name!r} is not one of: {', '.join(sections)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    return [sections[name] for name in names or sections]
