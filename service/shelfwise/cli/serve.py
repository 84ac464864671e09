"""`shelfwise serve` and `shelfwise learn`."""

from argparse import Namespace

from shelfwise.cli.child import run_learner
from shelfwise.cli.supervisor import running
from shelfwise.config import load_config
from shelfwise.errors import Invalid
from shelfwise.logs import configure_logs


def serve(arguments: Namespace) -> None:
    config = load_config(vars(arguments))
    configure_logs(config.log_level)
    with running(config) as service:
        service.supervise()


def learn(arguments: Namespace) -> None:
    config = load_config(vars(arguments))
    if config.redis_url is None:
        raise Invalid("a learner of its own needs --redis-url, or SHELFWISE_REDIS_URL")
    configure_logs(config.log_level)
    run_learner(config)
