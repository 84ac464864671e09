"""The `shelfwise` command. A subcommand's module is imported only when it is run."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from shelfwise.cli.arguments import build_parser
from shelfwise.errors import ShelfwiseError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return the exit status. An expected error is printed as one line."""
    arguments = build_parser().parse_args(argv)
    module, function = arguments.run.split(":")
    try:
        getattr(import_module(f"shelfwise.cli.{module}"), function)(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except ShelfwiseError as error:
        print(f"shelfwise: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"shelfwise: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
