"""A shelf in a real Redis, driven below the HTTP layer."""

import json
import os
from contextlib import asynccontextmanager, suppress

import numpy as np

from shelfwise.api.storefront.service import Storefront
from shelfwise.api.worker_metrics import Metrics
from shelfwise.editing import whole_shelf
from shelfwise.editing.executor import Executor
from shelfwise.editing.history_uploads import prepare_history
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.errors import NotFound
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.policies.decider import Decider
from shelfwise.store.codecs.decisions import NO_REQUEST, Envelope, pack_record
from shelfwise.store.codecs.log_entries import Served, unpack_entry
from shelfwise.store.codecs.orders import Basket, BasketLine, ItemFacts, OrderLine, Refund, refund_key
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import key_of, keys_of
from shelfwise.store.repositories import imports, parts, shelves
from shelfwise.store.repositories.ledger import Ledger, decision_id
from shelfwise.store.repositories.log import retained_entries
from shelfwise.trainer.shelf_trainer import ShelfTrainer
from tests.support import laptops


class StoredShelf:
    def __init__(self, redis, name):
        self.redis = redis
        self.name = name
        self.ledger = Ledger(redis)
        self.rng = np.random.default_rng(0)
        self.storefront = Storefront(redis, Metrics())
        self.storefront.shelves.compiled.set()
        self.editor = ShelfEditor(redis, Executor())

    async def put(self, document):
        base = None
        with suppress(NotFound):
            base = await shelves.load_definition(self.redis, self.name)
        revision = whole_shelf.put_shelf(json.dumps(document).encode(), base).revision
        assert await shelves.save_definition(self.redis, self.name, base, revision)

    async def add_history(self, text, **options):
        base = await shelves.load_definition(self.redis, self.name)
        history = prepare_history(text.encode(), UploadOptions(**options), base).onto(base)
        return (await imports.add_history(self.redis, self.name, base, history))[0]

    async def read(self):
        return await parts.read(self.redis, self.name, parts.SERVING)

    async def meta(self):
        return (await self.read()).meta

    async def definition(self):
        return (await self.read()).parts()[parts.SHELF].value

    async def snapshot(self):
        return parts.snapshot_in((await self.read()).parts())

    async def draft(self, bin_=None, request=NO_REQUEST, customer=0):
        found = (await self.read()).parts()
        version = parts.serving_version(found)
        shelf = parts.shelf_in(found)
        decider = Decider(shelf, parts.snapshot_in(found))
        decision = decider.decide(decider.anonymous, self.rng)
        ids = [shelf.ids[row] for row in decision.rows]
        envelope = Envelope(
            os.urandom(8),
            request,
            shelf.settings.mode,
            NO_EXPERIMENT,
            0,
            0,
            0,
            shelf.encoder.layout,
            customer,
        )
        return (
            version,
            pack_record(envelope, decision if bin_ is None else decision._replace(bin=bin_), ids),
            ids,
        )

    async def decide(self, bin_=None, request=NO_REQUEST, customer=0):
        version, record, ids = await self.draft(bin_, request, customer)
        return decision_id(self.name, await self.ledger.record(self.name, version, record), record[:8]), ids

    async def report(self, decision, item_id, quantity=1):
        return (
            await self.buy(decision, **{item_id: quantity})
            if item_id
            else await self.ledger.report(decision, None)
        )

    async def buy(self, decision, **quantities):
        lines = [BasketLine(*line) for line in quantities.items()]
        return await self.ledger.report(decision, Basket(lines, dict.fromkeys(quantities, ItemFacts(1.0))))

    async def refund(self, decision, refund_id, item_id, quantity):
        return await self.ledger.refund(
            decision, Refund(refund_key(refund_id), None, (OrderLine(item_id, quantity),))
        )

    async def offer(self, **fields):
        return await self.storefront.decide(json.dumps({"shelf": self.name, **fields}).encode())

    async def order(self, **fields):
        return await self.storefront.orders(json.dumps({"shelf": self.name, **fields}).encode())

    async def change(self, **fields):
        await self.editor.patch_items(self.name, json.dumps({"change": [fields]}).encode())

    async def serving(self):
        return parts.shelf_in((await self.read()).parts())

    async def sell(self, count):
        for _ in range(count):
            decision, ids = await self.decide()
            await self.report(decision, ids[0] if self.rng.random() < 0.3 else None)

    async def logged(self):
        """List the bin and the chosen position of each decision that is logged for learning."""
        encoder = (await self.definition()).encoder
        entries = [unpack_entry(each, encoder) for each in await retained_entries(self.redis, self.name)]
        return [(each.record.bin, each.chosen) for each in entries if isinstance(each, Served)]

    def trainer(self, retention=3600, **options):
        return ShelfTrainer(self.redis, self.name, retention, **options)


async def catch_up(trainer):
    await trainer.sweep()
    assert await trainer.learn(await trainer.claim(60))
    while (claim := await trainer.claim(60)).backlog:
        assert await trainer.learn(claim)


@asynccontextmanager
async def stored_shelf(url, name, document=None, **client_options):
    redis = RedisClient(url, **{"timeout": 10, **client_options})
    try:
        shelf = StoredShelf(redis, name)
        if document != {}:
            await shelf.put(document or laptops())
        yield shelf
    finally:
        await redis.close()


async def contents(shelf):
    log = key_of(shelf.name, "log")
    times = key_of(shelf.name, "order_times")
    found = [
        await shelf.redis.command("HGETALL", key) for key in keys_of(shelf.name) if key not in (log, times)
    ]
    found.append(await shelf.redis.command("ZRANGE", times, 0, -1, "WITHSCORES"))
    found[0] = {
        field: value for field, value in found[0].items() if not field.startswith((b"lease", b"life"))
    }
    return found, await shelf.redis.command("LRANGE", log, 0, -1)


def pair(price=2, stock=None, **settings):
    items = [{"id": name, "price": price, "pinned": True, "stock": stock} for name in "ab"]
    return {"max_items": 2, "items": items, **settings}
