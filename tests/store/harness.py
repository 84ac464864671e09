"""A shelf in a real Redis, driven below the HTTP layer."""

import json
import os
from contextlib import asynccontextmanager, suppress

import numpy as np

from shelfwise.api.admin import editing
from shelfwise.api.admin.history_uploads import prepare_history
from shelfwise.api.admin.upload_options import UploadOptions
from shelfwise.errors import NotFound
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.policies.decider import Decider
from shelfwise.store import imports, parts, shelves
from shelfwise.store.entries import Served, unpack_entry
from shelfwise.store.journal import retained_entries
from shelfwise.store.ledger import Ledger, Line, decision_id
from shelfwise.store.link import Link
from shelfwise.store.records import NO_REQUEST, Envelope, pack_record
from shelfwise.tutoring.tutor import Tutor
from tests.support import laptops


class StoredShelf:
    def __init__(self, link, name):
        self.link, self.name, self.ledger = link, name, Ledger(link)
        self.rng = np.random.default_rng(0)

    async def put(self, document):
        base = None
        with suppress(NotFound):
            base = await shelves.load_definition(self.link, self.name)
        revision = editing.put_shelf(json.dumps(document).encode(), base).revision
        assert await shelves.save_definition(self.link, self.name, base, revision)

    async def add_history(self, text, **options):
        base = await shelves.load_definition(self.link, self.name)
        history = prepare_history(text.encode(), UploadOptions(**options), base).onto(base)
        return (await imports.add_history(self.link, self.name, base, history))[0]

    async def read(self):
        return await parts.read(self.link, self.name, parts.SERVING)

    async def meta(self):
        return (await self.read()).meta

    async def definition(self):
        return (await self.read()).parts()[parts.SHELF].value

    async def snapshot(self):
        return parts.snapshot_in((await self.read()).parts())

    async def draft(self, bin_=None, request=NO_REQUEST, customer=0):
        found = (await self.read()).parts()
        stamp, shelf = parts.serving_stamp(found), parts.shelf_in(found)
        decider = Decider(shelf, parts.snapshot_in(found))
        decision = decider.decide(decider.anyone, self.rng)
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
            stamp,
            pack_record(envelope, decision if bin_ is None else decision._replace(bin=bin_), ids),
            ids,
        )

    async def decide(self, bin_=None, request=NO_REQUEST, customer=0):
        stamp, record, ids = await self.draft(bin_, request, customer)
        return decision_id(self.name, await self.ledger.record(self.name, stamp, record), record[:8]), ids

    async def report(self, decision, item_id, quantity=1):
        return await self.ledger.report(decision, [Line(item_id, quantity)] if item_id else [])

    async def sell(self, count):
        for _ in range(count):
            decision, ids = await self.decide()
            await self.report(decision, ids[0] if self.rng.random() < 0.3 else None)

    async def logged(self):
        """(bin, position chosen) of each decision that is queued for learning, in order."""
        encoder = (await self.definition()).encoder
        entries = [unpack_entry(each, encoder) for each in await retained_entries(self.link, self.name)]
        return [(each.record.bin, each.chosen) for each in entries if isinstance(each, Served)]

    def tutor(self, retention=3600, **options):
        return Tutor(self.link, self.name, retention, **options)


async def catch_up(tutor):
    await tutor.sweep()
    assert await tutor.learn(await tutor.claim(60))
    while (claim := await tutor.claim(60)).unlearned:
        assert await tutor.learn(claim)


@asynccontextmanager
async def stored_shelf(url, name, document=None, **link_options):
    link = Link(url, **{"timeout": 10, **link_options})
    try:
        shelf = StoredShelf(link, name)
        if document != {}:
            await shelf.put(document or laptops())
        yield shelf
    finally:
        await link.close()
