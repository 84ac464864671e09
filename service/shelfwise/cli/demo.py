"""The command `shelfwise demo`."""

import asyncio
import tempfile
import threading
from argparse import Namespace
from contextlib import suppress
from itertools import count
from pathlib import Path

import httpx
import numpy as np

from shelfwise.catalog.settings import Settings
from shelfwise.cli.supervisor import Supervisor, running
from shelfwise.config import Config, load_config
from shelfwise.errors import Unavailable
from shelfwise.logs import configure_logs
from shelfwise.simulation.http_shop import Day, HttpShop
from shelfwise.simulation.http_shoppers import shelf_document
from shelfwise.simulation.shops import SHOPS, Shop
from shelfwise.validation import parse

_SHELF = "default"
_SEED = 2000  # the first seed of `shelfwise simulate`
_SETTINGS = {"price_period_seconds": 4, "feedback_wait_seconds": 2, "currency": "USD", "seed": _SEED}
_INTRODUCTION = """
This is the benchmark shop "as-found". It has 300 items, 1,000 visits a day to a listing of four, and about
120 other orders a day. Each item's demand drifts by about a third in a month, as that of real items does.
Prices may move by 15%, and change once a week. The first week only tests them. A day passes in four seconds.
The baseline is the same shop at its list prices, with its four top earners in the listing.

customers   day   shop's profit   against the baseline   share of the best possible gain"""


def demo(arguments: Namespace) -> None:
    """Serve a benchmark shop from a temporary directory, and send simulated shoppers to it."""
    configure_logs("warning")
    with tempfile.TemporaryDirectory(prefix="shelfwise-demo-") as directory:
        # Never the user's own Redis: made-up sales must not reach a real shelf.
        own_store = {
            "data_dir": Path(directory),
            "redis_url": None,
            "wait_replicas": 0,
            "log_level": "warning",
        }
        config = load_config(vars(arguments)).model_copy(update={**own_store, "learner": True})
        with running(config) as service:
            thread = threading.Thread(target=service.supervise)
            thread.start()
            try:
                asyncio.run(_open_shop(service, config, arguments.customers))
                if not arguments.exit and not service.stopping.is_set():
                    print(
                        f"The shoppers have gone. Still serving at {service.url}/ until Ctrl-C.", flush=True
                    )
                    thread.join()
            except httpx.HTTPError as error:
                raise Unavailable(f"the demo's own service failed: {error}") from None
            finally:
                service.stopping.set()
                thread.join()


async def _open_shop(service: Supervisor, config: Config, customers: int) -> None:
    print(f"Console: {service.url}/\nStarting. The first start compiles for about a minute.", flush=True)
    headers = {"Authorization": f"Bearer {config.admin_key}"} if config.admin_key else {}
    async with httpx.AsyncClient(
        base_url=service.url, headers=headers, timeout=30, trust_env=False
    ) as client:
        shop = Shop.drawn(SHOPS["as-found"], np.random.default_rng([_SEED, 0]))
        while not service.stopping.is_set():
            with suppress(httpx.TransportError):
                if (await client.get("/readyz", timeout=1)).is_success:
                    break
            await asyncio.sleep(0.2)
        else:
            return
        settings = parse(Settings, shop.settings | _SETTINGS)
        (await client.put(f"/shelves/{_SHELF}", json=shelf_document(settings, shop.items))).raise_for_status()

        print(_INTRODUCTION, flush=True)
        trade = HttpShop(client, _SHELF, shop, np.random.default_rng(_SEED))
        served = 0
        days = count(1)
        while served < customers and not service.stopping.is_set():
            day = await trade.open_for_a_day(customers - served, lambda: not service.stopping.is_set())
            served += day.visits
            if day.visits:
                print(progress_row(served, next(days), day), flush=True)


def progress_row(customers: int, number: int, day: Day) -> str:
    """Format one row of the demo's table."""
    gain = day.profit - day.baseline
    share = gain / (day.best - day.baseline)
    figures = f"{customers:9,} {number:5} {day.profit:15,.2f} {gain / day.baseline:+22.1%}"
    return f"{figures}   {share:4.0%} {'#' * round(30 * share)}".rstrip()
