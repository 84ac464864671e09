"""A shelf's uploads, decisions and learner as the service runs them, with a list in place of Redis."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from shelfwise.api.admin.editing import put_shelf
from shelfwise.api.admin.history_uploads import prepare_history
from shelfwise.api.admin.upload_options import UploadOptions
from shelfwise.api.storefront.customers import customer_for
from shelfwise.api.storefront.schemas import DecideRequest
from shelfwise.catalog.coefficients import describe_model
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.files.export import write_history
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.learning.learner import WINDOW, Learner
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import Visit, shop
from shelfwise.store.definition import Stored
from shelfwise.store.entries import ROLLBACK, UNLEARN, Upload, upload_entry
from shelfwise.store.imports import import_id_of
from shelfwise.store.meta import Meta
from shelfwise.store.records import NO_REQUEST, Envelope, pack_record
from shelfwise.tutoring.progress import Past, Progress


def as_file(outcomes: Outcomes, shelf: Shelf) -> bytes:
    ids = dict(zip(shelf.keys.tolist(), shelf.ids, strict=True))
    untimed = replace(outcomes, slots=np.full(len(outcomes.items), -1))
    return write_history(untimed, [ids[key] for key in outcomes.items.tolist()], shelf.encoder)


class Till:
    def __init__(self, document: dict[str, Any], window_size: int = WINDOW) -> None:
        self.base, self.parts, self.log = None, {}, []
        self.put(document)
        self.progress = Progress(Learner.blank(self.shelf, window_size))

    def put(self, document: dict[str, Any]) -> None:
        revision = put_shelf(json.dumps(document).encode(), self.base).revision
        self.base = Stored(b"", b"", revision.parts, is_used=True)
        self.shelf = self.base.shelf()

    def learn(self, entries: list[bytes], past: Past | None = None) -> None:
        self.progress.learn(self.shelf, entries, Meta({}), past)
        changes = self.progress.changes()[1]
        self.parts |= dict(zip(changes[::2], changes[1::2], strict=True))
        self.log += entries

    def learn_in_turn(self, entries: list[bytes]) -> None:
        while entries:
            size = self.progress.learner.batch_size
            self.learn(entries[:size])
            entries = entries[size:]

    def upload(self, file: bytes, force: bool = False) -> str:
        history = prepare_history(file, UploadOptions(force=force), self.base).history
        upload = Upload(import_id_of(history.digest), len(history.blocks))
        self.learn([upload_entry(upload), *history.blocks])
        return upload.import_id

    def unlearn(self, import_id: str) -> None:
        foothold = self.progress.archive.foothold_of(import_id)
        past = Past(foothold, self.parts[foothold.part], self.log[foothold.window_at :])
        self.learn([UNLEARN + import_id.encode()], past)

    def roll_back(self) -> None:
        self.learn([ROLLBACK + self.parts[self.progress.archive.checkpoints[-1].part]])

    def serve(
        self,
        here: Visit,
        chances: Iterable[float],
        rng: np.random.Generator,
        is_reported: bool = True,
        **request: Any,
    ) -> float:
        """Returns the share of the best profit that was lost. A chance of 0 buys, and one of 1 does not."""
        asked, values, waiting, decider = DecideRequest(**request), [], [], None
        customer = crc32(asked.customer_id.encode()) if asked.customer_id else 0
        for chance in chances:
            decider = decider or Decider(self.shelf, self.progress.learner.snapshot)
            decision = decider.decide(customer_for(decider, asked)[0], rng)
            chosen, revenue, cost = shop(here.demand, decision.rows, decision.table, chance)
            values.append(revenue - cost)
            envelope = Envelope(
                bytes(8), NO_REQUEST, "supcb", NO_EXPERIMENT, 0, 0, 0, self.shelf.encoder.layout, customer
            )
            record = pack_record(envelope, decision, [self.shelf.ids[row] for row in decision.rows.tolist()])
            choice = (chosen if is_reported else NO_PURCHASE).to_bytes(1, signed=True)
            waiting.append(b"d" + choice + bytes(8) + record)
            if len(waiting) >= self.progress.learner.batch_size:
                self.learn(waiting)
                waiting, decider = [], None
        self.learn(waiting)
        return 1 - np.mean(values) / here.best

    def errors_from(self, other: "Till") -> float:
        """The largest difference in any coefficient, in the other's standard errors."""
        ours, theirs = (
            describe_model(other.shelf, each.progress.learner.snapshot.fit) for each in (self, other)
        )
        return max(
            abs(ours[section][name]["estimate"] - entry["estimate"]) / entry["std_error"]
            for section in ("taste", "price_sensitivity")
            for name, entry in theirs[section].items()
        )
