"""The commands `shelfwise serve` and `shelfwise learn`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from shelfwise.cli.child import run_learner
from shelfwise.cli.supervisor import running
from shelfwise.config import Config, load_config
from shelfwise.errors import Invalid
from shelfwise.logs import configure_logs

_OF_A_CATALOG = ("orders", "shelf", "max_items", "price_range", "set", "column", "catalog_column", "force")


def serve(arguments: Namespace) -> None:
    """Run the service until a signal stops it."""
    config = load_config(vars(arguments))
    configure_logs(config.log_level)
    with running(config, _initial_load(arguments)) as service:
        service.supervise()


def _initial_load(arguments: Namespace) -> Callable[[Config], None] | None:
    if arguments.catalog is None:
        for name in filter(vars(arguments).get, _OF_A_CATALOG):
            raise Invalid(f"--{name.replace('_', '-')} needs --catalog")
        return None
    from shelfwise.cli.initial_load import load_files

    return partial(load_files, arguments)


def learn(arguments: Namespace) -> None:
    """Run a learner alone, against a shared Redis."""
    config = load_config(vars(arguments))
    if config.redis_url is None:
        raise Invalid("a learner of its own needs --redis-url, or SHELFWISE_REDIS_URL")
    configure_logs(config.log_level)
    run_learner(config)
