"""Every subcommand and flag."""

import os
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, _ActionsContainer
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from shelfwise import __version__
from shelfwise.config import SECRETS, Config

_STORE = ("data_dir", "redis_url")
_SERVER = [name for name in Config.model_fields if name not in SECRETS]


def build_parser() -> ArgumentParser:
    """Build the parser. Each subcommand's `run` names the module and function that carry it out."""
    parser = ArgumentParser(
        prog="shelfwise", description="Chooses products and prices, and learns from sales."
    )
    parser.add_argument("--version", action="version", version=f"shelfwise {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: str, summary: str) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(run=run)
        return subparser

    _serve(command("serve", "serve:serve", "Run the service."))
    learn = command("learn", "serve:learn", "Run a learner alone, against a shared Redis.")
    _config(learn, ("redis_url", "redis_timeout", "retention_seconds", "log_level"))
    _connect(command("connect", "connect:connect", "Connect a running server to an online shop."))
    disconnect = command(
        "disconnect", "connect:disconnect", "Restore a shop's own prices, and disconnect it."
    )
    disconnect.add_argument("--force", action="store_true", help="disconnect at once, and restore nothing")
    _running_server(disconnect)
    _demo(command("demo", "demo:demo", "Serve a benchmark shop to simulated shoppers."))
    _simulate(command("simulate", "simulate:simulate", "Measure earnings in simulated worlds and shops."))
    _fit(command("fit", "fit:fit", "Estimate demand from past sales."))
    _recommend(command("recommend", "recommend:recommend", "Recommend a cautious offer from past sales."))

    command("compile", "compile:compile_kernels", "Compile into the installation, so that no start has to.")

    export = command("export", "backup:export", "Back up shelves to a file.")
    export.add_argument("file", type=Path)
    export.add_argument("--shelf", action="append", help="only this shelf; may be repeated")
    export.add_argument(
        "--history", action="store_true", help="write one shelf's retained outcomes as CSV instead"
    )
    _config(export, _STORE)
    restore = command("import", "backup:restore", "Restore shelves from a backup.")
    restore.add_argument("file", type=Path)
    restore.add_argument("--replace", action="store_true", help="overwrite shelves that exist")
    _config(restore, _STORE)
    _config(command("repair", "backup:repair_directory", "Repair a damaged data directory."), ["data_dir"])
    return parser


def _at_least(minimum: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < minimum:
            raise ArgumentTypeError(f"must be at least {minimum}")
        return int(text)

    return whole_number


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _config(parser: ArgumentParser, names: Iterable[str]) -> None:
    parser.epilog = "Each server setting is also the variable SHELFWISE_<NAME>. Keys are set only that way."
    for name in names:
        field = Config.model_fields[name]
        flag = "--" + name.replace("_", "-")
        summary = (
            field.description if field.default is None else f"{field.description} (default: {field.default})"
        )
        parser.add_argument(
            flag, help=summary, action=BooleanOptionalAction if field.annotation is bool else "store"
        )


def _shares(text: str) -> dict[str, float]:
    try:
        return dict(zip(("min", "max"), map(float, text.split(",")), strict=True))
    except ValueError:
        raise ArgumentTypeError("must be two shares of list price, as in 0.85,1.15") from None


def _serve(parser: ArgumentParser) -> None:
    _config(parser, _SERVER)
    shop = parser.add_argument_group("to start from your own export")
    shop.add_argument("--catalog", type=Path, help="Shopify's, WooCommerce's, a Merchant feed, or any table")
    shop.add_argument("--shelf", help="the shelf to put it on (default: default)")
    _shelf_settings(shop)
    shop.add_argument("--force", action="store_true", help="accept a file that looks wrong")
    _files(shop)


def _running_server(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--server", default="http://127.0.0.1:8000", help="its address (default: %(default)s)"
    )
    parser.add_argument("--shelf", default="default", help="the shop's shelf (default: %(default)s)")


def _connect(parser: ArgumentParser) -> None:
    parser.epilog = (
        "The shop's key and secret are asked for, unless SHELFWISE_SHOP_KEY and SHELFWISE_SHOP_SECRET "
        "are set. A server with keys needs SHELFWISE_ADMIN_KEY."
    )
    parser.add_argument("platform", help="the kind of shop: woocommerce")
    parser.add_argument("address", help="the shop's address, as in https://shop.example")
    _running_server(parser)
    parser.add_argument("--public-url", help="the server's address as the shop reaches it, for webhooks")
    parser.add_argument("--replace-items", action="store_true", help="allow a shelf that has items already")
    _shelf_settings(parser)


def _shelf_settings(parser: _ActionsContainer) -> None:
    parser.add_argument("--max-items", type=int, help="items in an offer (default: 4)")
    parser.add_argument("--price-range", type=_shares, metavar="MIN,MAX", help="as shares of list price")
    parser.add_argument("--set", action="append", default=[], metavar="FIELD=VALUE", help="a shelf setting")


def _demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--customers", type=_at_least(1), default=60_000, help="shoppers to send (default: 60000)"
    )
    parser.add_argument(
        "--exit", action="store_true", help="stop after the last shopper, rather than keep serving"
    )
    _config(parser, ("host", "port"))


def _files(
    parser: _ActionsContainer, orders: str = "with --catalog: an export of orders, for recent_sales"
) -> None:
    parser.add_argument("--orders", type=Path, help=orders)
    parser.add_argument("--encoding", help="the files' text encoding, such as cp1251 (default: detected)")
    parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark (default: detected)")
    mapping: dict[str, Any] = {"action": "append", "default": [], "metavar": "HEADER=ROLE"}
    parser.add_argument(
        "--column", **mapping, help="what a column holds, in the history or else the catalogue"
    )
    for kind in ("catalog", "orders"):
        parser.add_argument(f"--{kind}-column", **mapping, help=f"the same, in the file of --{kind}")


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")


def _simulate(parser: ArgumentParser) -> None:
    parser.add_argument("--world", type=_names, help="comma-separated (default: small,store)")
    parser.add_argument(
        "--policy",
        type=_names,
        help="comma-separated (default: supcb,thompson,greedy,top-sellers; in a whole shop, supcb)",
    )
    parser.add_argument(
        "--days", type=_at_least(1), help="in a whole shop (default: 60, and up to 90 in a replay)"
    )
    parser.add_argument(
        "--customers",
        type=_at_least(100),
        help="default: 20000; 100000 in real, and 2000 in the published worlds",
    )
    parser.add_argument("--seeds", type=_at_least(1), default=5, help="how many (default: 5)")
    parser.add_argument("--first-seed", type=_at_least(0), default=2000)
    parser.add_argument(
        "--decide", choices=("both", "assortment", "prices"), default="both", help="what is chosen"
    )
    parser.add_argument(
        "--recent-sales",
        nargs="?",
        choices=("none", "true", "stale", "misleading", "refreshed"),
        default="none",
        const="true",
        help="the sales counts that the shelf is given, in the worlds with hidden qualities",
    )
    parser.add_argument("--list-price", type=float, help="in the published worlds (default: 3)")
    parser.add_argument("--set", action="append", default=[], metavar="FIELD=VALUE", help="a shelf setting")
    parser.add_argument("--catalog", type=Path, help="simulate your own catalogue, with invented shoppers")
    parser.add_argument(
        "--history", type=Path, help="with --catalog: shoppers who behave as these past sales say"
    )
    parser.add_argument("--max-items", type=int, help="with --catalog: items in an offer")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw cumulative regret (.png, .svg or .pdf)"
    )
    parser.add_argument("--jobs", type=_at_least(1), default=min(os.cpu_count() or 1, 8), help="processes")
    _files(parser, "an export of orders to replay; with --max-items or --history, it only gives recent_sales")
    _json(parser)


def _model(parser: ArgumentParser, needs_catalog: bool) -> None:
    parser.add_argument("history", type=Path, help="decision_id, item_id, price, chosen[, features...]")
    parser.add_argument(
        "--catalog", type=Path, required=needs_catalog, help="id, price[, min_price, max_price, ...]"
    )
    parser.add_argument(
        "--features", type=_names, help="those that affect taste (default: every other column)"
    )
    parser.add_argument("--price-features", type=_names, help="those that affect price sensitivity")
    parser.add_argument(
        "--item-effects", action=BooleanOptionalAction, help="an appeal for each item (default: on)"
    )
    parser.add_argument(
        "--item-sensitivities",
        action=BooleanOptionalAction,
        help="a price sensitivity for each item (default: off in fit, on in recommend)",
    )
    parser.add_argument("--price-scale", choices=("absolute", "relative"), default="absolute")
    _files(parser)
    _json(parser)


def _fit(parser: ArgumentParser) -> None:
    _model(parser, needs_catalog=False)
    parser.set_defaults(item_sensitivities=False)
    parser.add_argument("--no-prior", action="store_true", help="the unregularised maximum-likelihood fit")


def _recommend(parser: ArgumentParser) -> None:
    _model(parser, needs_catalog=True)
    parser.add_argument("--max-items", type=int, required=True, help="items in an offer")
    parser.add_argument("--objective", choices=("revenue", "profit"), default="revenue")
    parser.add_argument("--price-step", type=float, default=0.01)
    parser.add_argument("--confidence", type=float, default=0.95, help="level of the bound (default: 0.95)")
    parser.add_argument(
        "--adaptive", action="store_true", help="widen by √d, for logs that a learning policy made"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw value against price (.png, .svg or .pdf)"
    )
