"""The audit after a drill, which compares the shoppers' own records with the service's."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from loadtest.deployments import SHELF, Deployment
from loadtest.ordering import OrderingShop
from loadtest.servers import eventually
from loadtest.traffic import Shoppers
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.learning.outage_detector import OutageDetector
from shelfwise.store.codecs.log_entries import Served, unpack_entry
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.embedded.server import running_url
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.log import LogWindow, read_entries


class Audit(NamedTuple):
    """This is what a drill found. The fields from `lost` to `order_error` must be zero."""

    acknowledged: int
    degraded: int
    slowest_degraded: float
    lost: int  # acknowledged outcomes that the service does not hold
    money_error: Decimal  # in revenue and refunds, for the shelf and summed over its items
    unit_error: int  # in what each item has sold, had returned and has left
    counted_error: int
    learned_error: int  # outcomes that were not logged, learned or set aside exactly as they should be
    order_error: Decimal  # in the money, units, stock and credits of the shop that has placements
    set_aside: int  # outcomes that looked like an outage of feedback
    orphans: int  # decisions that were stored though their customer never saw them
    refunds: int
    sold_out: int  # items
    orders: int
    credited: int  # decisions of the placements

    @property
    def is_clean(self) -> bool:
        errors = self.money_error, self.unit_error, self.counted_error, self.learned_error, self.order_error
        return not self.lost and not any(errors)


def _errors_in_totals(
    stats: dict, items: list[dict], shoppers: Shoppers, stock: dict[str, int]
) -> tuple[Decimal, int]:
    money = sum(
        abs(stats[name] - ours) + abs(sum(item[name] for item in items) - ours)
        for name, ours in (("revenue", shoppers.revenue), ("refunded", shoppers.refunded))
    )
    sold = shoppers.sold
    returned = Counter[str]()
    units = 0
    for refund in shoppers.refunds:
        returned[refund["item_id"]] += refund["quantity"]
    for item in items:
        name = item["id"]
        ours = {"sold": sold[name], "returned": returned[name], "stock": max(stock[name] - sold[name], 0)}
        units += sum(abs(item[field] - count) for field, count in ours.items())
    totals = {"units_sold": sold, "units_returned": returned, "units_oversold": sold - Counter(stock)}
    return money, units + sum(abs(stats[name] - ours.total()) for name, ours in totals.items())


def keep_whole_log(deployment: Deployment, item_id: str, price: float) -> None:
    """Upload a history of one visit. Redis then keeps the whole log, in case that upload is unlearned."""
    history = f"decision_id,item_id,price,chosen\n1,{item_id},{price},0\n"
    deployment.server.http.post(f"/shelves/{SHELF}/history", content=history).raise_for_status()


class LoggedOutcome(NamedTuple):
    token: str  # the last part of the decision's id
    bought: str | None
    is_set_aside: bool


async def _read_log(url: str) -> list[LoggedOutcome] | None:
    """Return every live outcome in the order of the log, or None while the learner has not read them all."""
    redis = RedisClient(url, LONG_TIMEOUT)
    try:
        reading = await parts.read(redis, SHELF, [*parts.DEFINING, parts.STATE])
        entries = await read_entries(redis, SHELF, 0, reading.meta.log_end)
    finally:
        await redis.close()
    if reading.meta.backlog:
        return None
    encoder = reading.parts()[parts.SHELF].value.encoder
    skipped = LogWindow.in_state(reading.value_of(parts.STATE), reading.meta).skipped
    return [
        LoggedOutcome(
            entry.record.envelope.token.hex(),
            None if entry.chosen == NO_PURCHASE else entry.record.ids[entry.chosen],
            bool(is_skipped),
        )
        for entry, is_skipped in zip((unpack_entry(each, encoder) for each in entries), skipped, strict=True)
        if isinstance(entry, Served)
    ]


def errors_in_log(log: Sequence[LoggedOutcome], reports: Sequence[dict]) -> int:
    """Count the outcomes that are missing, repeated, changed, or wrongly set aside or not set aside.

    An orphan must be logged as no purchase. A run of orphans can look like an outage of feedback, so the
    outcomes that are set aside must be exactly those that a learner without faults would have set aside.
    """
    baskets = {
        report["decision_id"].rpartition("~")[2]: {line["item_id"] for line in report.get("items", [report])}
        for report in reports
    }
    tokens = {outcome.token for outcome in log}
    errors = len(log) - len(tokens) + len(baskets.keys() - tokens)
    errors += sum(outcome.bought not in baskets.get(outcome.token, {None}) for outcome in log)
    detector = OutageDetector()
    expected = set[int]()
    for end, outcome in enumerate(log, 1):
        expected.update(range(end - detector.observe(outcome.bought is not None, may_hold=True), end))
    return errors + len(expected ^ {index for index, outcome in enumerate(log) if outcome.is_set_aside})


def audit_of(deployment: Deployment, shoppers: Shoppers, stock: dict[str, int], shop: OrderingShop) -> Audit:
    """Send every acknowledged report again, and compare money, stock, the log and the model."""
    server = deployment.server

    def read(path: str) -> dict:
        answer = eventually(lambda: server.http.get(f"/shelves/{SHELF}/{path}").raise_for_status(), 90)
        return json.loads(answer.text, parse_float=Decimal)

    stats = read("stats")
    items = read("items")["items"]
    reports = shoppers.acknowledged
    lost = sum(
        server.http.post("/refund", json=each).json()["status"] != "duplicate" for each in shoppers.refunds
    )
    for first in range(0, len(reports), 1_000):
        answer = server.http.post("/feedback/batch", json={"events": reports[first : first + 1_000]})
        lost += sum(result["status"] != "duplicate" for result in answer.json()["results"])

    # End the wait of any orphan, so that the learner can get past it.
    server.http.patch(f"/shelves/{SHELF}", json={"feedback_wait_seconds": 1}).raise_for_status()
    eventually(lambda: not server.stats(SHELF)["pending"])
    url = deployment.url or running_url(server.data_dir)
    with suppress(TimeoutError):
        eventually(lambda: len(asyncio.run(_read_log(url)) or ()) >= stats["decisions"], 60)
    time.sleep(1.5)  # long enough for anything to be learned a second time
    log = asyncio.run(_read_log(url)) or []
    set_aside = sum(outcome.is_set_aside for outcome in log)
    learned = read("model")["observations"] - 1  # less the visit of `keep_whole_log`
    reported_set_aside = sum(read("stats")["set_aside"].values())
    counted_error = abs(stats["purchases"] - shoppers.purchases)
    counted_error += abs(stats["purchases"] + stats["no_purchases"] - len(reports))
    learned_error = errors_in_log(log, reports) + abs(len(log) - stats["decisions"])
    learned_error += abs(learned + set_aside - len(log)) + abs(reported_set_aside - set_aside)
    return Audit(
        len(reports),
        shoppers.degraded,
        shoppers.slowest_degraded,
        lost + shoppers.refused,
        *_errors_in_totals(stats, items, shoppers, stock),
        counted_error,
        learned_error,
        shop.errors(),
        set_aside,
        stats["pending"],
        len(shoppers.refunds),
        sum(item["stock"] == 0 for item in items),
        len(shop.books.latest()),
        len(shop.credited),
    )
