"""Turning an uploaded export of orders into recent sales, and into orders for the shop's totals."""

import time
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from functools import cache, partial

from msgspec import Raw, json

from shelfwise.catalog.local_time import day_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.editing.body import Body
from shelfwise.editing.catalog_uploads import digest_of
from shelfwise.editing.upload_options import OrdersOptions, remembering
from shelfwise.editing.upload_undo import undoable
from shelfwise.editing.whole_shelf import EditResult, ExportedOrders, documents_of, items_of, revise
from shelfwise.errors import Unavailable
from shelfwise.files.order_totals import PastOrder, read_past_orders
from shelfwise.files.orders import read_orders
from shelfwise.files.tables.table import Table
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.codecs.orders import EXPORTED, OrderLine, Refund, facts_of, micros, pack_order
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FOR_LEARNERS, FOR_WORKERS
from shelfwise.store.repositories.catalog_uploads import UploadContext
from shelfwise.store.repositories.notifications import notify

_ORDERS_A_CALL = 100  # so that no decision waits long for Redis


def put_orders(
    body: Body,
    options: OrdersOptions,
    context: UploadContext,
    unnamed_days: Collection[int],
    base: StoredDefinition,
) -> EditResult:
    """Set every item's `recent_sales` from an export of orders, and with `totals` prepare the orders too.

    `unnamed_days` are the days that have purchases with no order_id, which no order could be matched with.
    """
    settings = base.edits().settings
    items = items_of(base)
    source = options.source(body, settings, "orders")
    titles = {item.id: item.title for item in items}
    units, table = read_orders(source, titles)
    items = [item.model_copy(update={"recent_sales": units[item.id]}) for item in items]
    documents = documents_of(items)
    revision, shelf = revise(remembering(settings, "orders", source), items, base, documents)
    answer = {"units": sum(units.values()), "items_sold": sum(map(bool, units.values())), "items": len(items)}
    orders = None
    totals: dict[str, object] = {}
    if options.totals:
        past, table = read_past_orders(source, shelf, time.time() * 1000)
        orders = _packed(past, shelf)
        warnings = options.accept_or_refuse([*_suspicions(table, orders.days & {*unnamed_days})])
        totals = {"totals": {"orders": len(past)}, "warnings": [*warnings, *table.warnings]}
    digest = digest_of("orders", source.data, options)
    return EditResult(
        undoable("orders", revision, documents, base, context, digest),
        json.encode({**answer, **totals, **table.report(), "dry_run": options.dry_run}),
        orders,
    )


async def add_to_totals(redis: RedisClient, shelf: str, orders: ExportedOrders, answer: bytes) -> bytes:
    """Record the orders, each of which counts once, and add their counts to the upload's answer."""
    statuses = Counter[bytes]()
    try:
        for first in range(0, len(orders.events), _ORDERS_A_CALL):
            batch = orders.events[first : first + _ORDERS_A_CALL]
            arguments = [field for event in batch for field in (b"", event, b"", b"")]
            reply = await redis.run("load_orders", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT)
            statuses.update(status for status, *_ in reply[1])
    except Unavailable as error:
        raise Unavailable(
            f"{error}. {statuses.total():,} of the {len(orders.events):,} orders were loaded; send the file "
            "again to load the rest"
        ) from None
    finally:
        await notify(redis, shelf, [FOR_WORKERS, FOR_LEARNERS])
    counts = {
        "orders": len(orders.events),
        "recorded": statuses[b"recorded"],
        "known": statuses[b"duplicate"] + statuses[b"stale"],
        "too_old": statuses[b"forgotten"],
    }
    return json.encode({**json.decode(answer, type=dict[str, Raw]), "totals": counts})


def _packed(past: list[PastOrder], shelf: Shelf) -> ExportedOrders:
    facts = cache(partial(facts_of, shelf))

    def event(order: PastOrder) -> bytes:
        lines = [OrderLine(item, quantity, micros(total)) for item, quantity, total in order.lines]
        returned = tuple(OrderLine(item, quantity) for item, quantity in order.returned.items())
        refunds = [Refund("export", micros(order.refunded), returned)] if order.refunded or returned else []
        return pack_order(
            order.order_id,
            lines,
            refunds,
            {line.item: facts(line.item) for line in lines},
            is_cancelled=order.is_cancelled,
            placed_at=order.placed_at,
            updated_at=EXPORTED,
        )

    days = {day_of(shelf.settings.timezone, order.placed_at) for order in past}
    return ExportedOrders([*map(event, past)], days)


def _suspicions(table: Table, shared_days: Collection[int]) -> Iterator[str]:
    yield from table.suspicions
    if shared_days:
        first = date(1970, 1, 1) + timedelta(min(shared_days))
        yield (
            f"on {len(shared_days):,} of its days, from {first}, /feedback reported purchases with no "
            "order_id. Those would count twice. Can the export end before that day?"
        )
