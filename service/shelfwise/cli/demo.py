"""The command `shelfwise demo`."""

import asyncio
import tempfile
import threading
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np

from shelfwise.cli.supervisor import Supervisor, running
from shelfwise.config import Config, load_config
from shelfwise.errors import Unavailable
from shelfwise.logs import configure_logs
from shelfwise.simulation import sample_shop
from shelfwise.simulation.http_shoppers import HttpShoppers, shelf_document

_SHELF = "default"


def demo(arguments: Namespace) -> None:
    """Serve the sample shop from a temporary directory, and send simulated shoppers to it."""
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
        visit = sample_shop.sample_visit()
        while not service.stopping.is_set():
            with suppress(httpx.TransportError):
                if (await client.get("/readyz", timeout=1)).is_success:
                    break
            await asyncio.sleep(0.2)
        else:
            return
        document = shelf_document(sample_shop.SETTINGS, sample_shop.ITEMS)
        (await client.put(f"/shelves/{_SHELF}", json=document)).raise_for_status()

        print(
            f"\nA shop shows 4 of its 12 coffees. The best possible offer earns {visit.best:.3f} a visit.\n"
            "Everyone pays the same prices. A new list is posted each second, where a real shop's is daily.\n"
        )
        print("customers     revenue   profit a visit   share of the best possible", flush=True)
        shoppers = HttpShoppers(client, _SHELF, visit, np.random.default_rng(sample_shop.SEED))
        while shoppers.customers < customers and not service.stopping.is_set():
            batch = min(max(shoppers.customers, 25), 2_500, customers - shoppers.customers)
            served = shoppers.customers
            shoppers.values = []
            await shoppers.send(batch, 4, lambda: not service.stopping.is_set())
            if shoppers.customers > served:
                print(progress_row(shoppers), flush=True)


def progress_row(shoppers: HttpShoppers) -> str:
    """Format one row of the demo's table."""
    totals = f"{shoppers.customers:9,} {shoppers.revenue:11,.2f}"
    if not shoppers.values:  # a small batch can fall within one held-out period
        return f"{totals}   (held out: the shop's own offer, at list prices)"
    earned = float(np.mean(shoppers.values))
    share = earned / shoppers.visit.best
    return f"{totals} {earned:16.3f}   {share:6.1%} {'#' * round(30 * share)}"
