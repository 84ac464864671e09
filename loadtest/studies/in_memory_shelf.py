"""A shelf's uploads, decisions and learner as the service runs them, with a list in place of Redis."""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from shelfwise.api.storefront.customers import customer_for
from shelfwise.api.storefront.schemas import DecideRequest
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.editing.history_uploads import prepare_history
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.editing.whole_shelf import put_shelf
from shelfwise.files.writing import write_history
from shelfwise.holdout.uplift import NO_EXPERIMENT
from shelfwise.learning.learner import WINDOW, Learner
from shelfwise.model.coefficients import describe_model
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import Visit, simulate_choice
from shelfwise.store.codecs.decisions import NO_REQUEST, Envelope, pack_record
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.codecs.log_entries import ROLLBACK, UNLEARN, Upload, upload_entry
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.repositories.imports import import_id_of
from shelfwise.trainer.state import TrainerState, UndoData


def as_file(outcomes: Outcomes, shelf: Shelf) -> bytes:
    ids = dict(zip(shelf.keys.tolist(), shelf.ids, strict=True))
    untimed = replace(outcomes, slots=np.full(len(outcomes.items), -1))
    return write_history(untimed, [ids[key] for key in outcomes.items.tolist()], shelf.encoder)


class InMemoryShelf:
    def __init__(self, document: dict[str, Any], window_size: int = WINDOW) -> None:
        self.base = None
        self.parts = {}
        self.log = []
        self.put(document)
        self.progress = TrainerState(Learner.empty(self.shelf, window_size))

    def put(self, document: dict[str, Any]) -> None:
        revision = put_shelf(json.dumps(document).encode(), self.base).revision
        self.base = StoredDefinition(b"", b"", revision.parts, is_used=True)
        self.shelf = self.base.shelf()

    def learn(self, entries: list[bytes], past: UndoData | None = None) -> None:
        self.progress.learn(self.shelf, entries, Metadata({}), past)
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
        upload = Upload(import_id_of(history.digest), len(history.chunks))
        self.learn([upload_entry(upload), *history.chunks])
        return upload.import_id

    def unlearn(self, import_id: str) -> None:
        undo_point = self.progress.archive.undo_point_of(import_id)
        past = UndoData(undo_point, self.parts[undo_point.part], self.log[undo_point.window_at :])
        self.learn([UNLEARN + import_id.encode()], past)

    def roll_back(self) -> None:
        self.learn([ROLLBACK + self.parts[self.progress.archive.checkpoints[-1].part]])

    def serve(
        self,
        typical_visit: Visit,
        chances: Iterable[float],
        rng: np.random.Generator,
        is_reported: bool = True,
        **request: Any,
    ) -> float:
        """Return the share of the best profit that was lost.

        A chance of 0 always buys, and one of 1 never does.
        """
        asked = DecideRequest(**request)
        values = []
        waiting = []
        decider = None
        customer = crc32(asked.customer_id.encode()) if asked.customer_id else 0
        for chance in chances:
            decider = decider or Decider(self.shelf, self.progress.learner.snapshot)
            decision = decider.decide(customer_for(decider, asked)[0], rng)
            chosen, revenue, cost = simulate_choice(
                typical_visit.demand, decision.rows, decision.table, typical_visit.shelf.tax_factors, chance
            )
            values.append(revenue - cost)
            envelope = Envelope(
                bytes(8), NO_REQUEST, "supcb", NO_EXPERIMENT, 0, 0, 0, self.shelf.encoder.layout, customer
            )
            record = pack_record(envelope, decision, [self.shelf.ids[row] for row in decision.rows.tolist()])
            choice = (chosen if is_reported else NO_PURCHASE).to_bytes(1, signed=True)
            waiting.append(b"d" + choice + bytes(8) + record)
            if len(waiting) >= self.progress.learner.batch_size:
                self.learn(waiting)
                waiting = []
                decider = None
        self.learn(waiting)
        return 1 - np.mean(values) / typical_visit.best

    def errors_from(self, other: "InMemoryShelf") -> float:
        """Return the largest difference in any coefficient, in the other shelf's standard errors."""
        ours, theirs = (
            describe_model(other.shelf, each.progress.learner.snapshot.fit) for each in (self, other)
        )
        return max(
            abs(ours[section][name]["estimate"] - entry["estimate"]) / entry["std_error"]
            for section in ("taste", "price_sensitivity")
            for name, entry in theirs[section].items()
        )
