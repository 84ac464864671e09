"""A user's file, read and checked against its shelf, as functions that any process can run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw, Struct, json
from msgspec.structs import asdict
from pydantic import Field

from shelfwise.api.admin.editing import Edited, documents_of, revise
from shelfwise.api.bodies import Body, content
from shelfwise.catalog.coefficients import describe_model
from shelfwise.catalog.comparison import changes_between, doubts_of_catalog, far_features
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.outcomes import PRICE
from shelfwise.catalog.settings import MAX_UPLOAD_BYTES, Item
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid, quoted
from shelfwise.files.catalog import read_catalog
from shelfwise.files.export import write_history
from shelfwise.files.history import read_history
from shelfwise.files.matching import known_words, match_history
from shelfwise.files.options import Hints, Source
from shelfwise.learning.learner import WINDOW, Learner
from shelfwise.policies.decider import Decider
from shelfwise.policies.modes import fallback_for
from shelfwise.store.codec import pack_edits
from shelfwise.store.definition import Stored
from shelfwise.store.entries import BLOCKS_A_LESSON, history_entries
from shelfwise.store.imports import History
from shelfwise.store.journal import batch_of, readable
from shelfwise.tutoring.progress import Progress, Saved


class _Supply(Struct):
    available: bool = True
    stock: int | None = None


_decode_supply = json.Decoder(_Supply).decode


class UploadOptions(Hints):
    dry_run: bool = Field(False, strict=False, description="Say what would change, and change nothing.")
    force: bool = Field(False, strict=False, description="Accept a file that looks wrong.")

    def weigh(self, doubts: Sequence[str]) -> list[str]:
        """Returns them as warnings, if the file is to be taken all the same."""
        sentences = [each if each.endswith("?") else f"{each}." for each in doubts]
        if doubts and not self.force:
            causes = " Also, ".join(sentences)
            raise Invalid(f"the file looks wrong: {causes} If it is right, send it with force=true")
        return sentences


class PreparedHistory(NamedTuple):
    history: History
    coded_for: Encoder
    grown: Encoder
    remarks: dict[str, Any]

    def onto(self, base: Stored) -> History | None:
        """None if the shelf's categories have changed since the file was coded."""
        edits = base.edits()
        if edits.encoder == self.grown:
            return self.history
        if edits.encoder == self.coded_for:
            return self.history._replace(edits=pack_edits(replace(edits, encoder=self.grown)))
        return None


def put_catalog(body: Body, options: UploadOptions, base: Stored) -> Edited:
    old = base.shelf()
    named = [*(old.settings.features or ()), *(old.settings.price_features or ())]
    source = Source(content(body), options, MAX_UPLOAD_BYTES)
    catalog = read_catalog(source, old.encoder.features, known_words(old), named)
    items = _with_what_was_not_said(catalog.items, base.documents())
    revision, shelf = revise(old.settings, items, base, documents_of(items))
    stock: dict[str, int | None] = dict.fromkeys(old.row_of.keys() - shelf.row_of.keys())
    revision = revision._replace(
        stock=stock | {item.id: item.stock for item in catalog.items if item.stock is not None}
    )
    is_placeholder = not base.is_used and len(old.ids) == 1
    warnings = options.weigh([*doubts_of_catalog(None if is_placeholder else old, shelf)])
    answer = {
        "items": len(catalog.items),
        **changes_between(old, shelf),
        "notes": catalog.notes + (_feature_changes(old, shelf) if base.is_used else []),
        "warnings": [*warnings, *(f"{each}." for each in far_features(shelf)), *shelf.warnings],
        "dry_run": options.dry_run,
    }
    return Edited(None if options.dry_run else revision, json.encode(answer))


def prepare_history(body: Body, options: UploadOptions, base: Stored) -> PreparedHistory:
    shelf = base.shelf()
    history = read_history(Source(content(body), options, MAX_UPLOAD_BYTES), known_words(shelf))
    digest = history.digest()
    outcomes, grown, ignored, doubts = match_history(history, shelf)
    summary = {
        "decisions": len(outcomes),
        "purchases": int((outcomes.chosen >= 0).sum()),
        "warnings": options.weigh(doubts),
    }
    blocks = list(history_entries(outcomes, history.ids_of))
    remarks = {**summary, "ignored_columns": ignored, "notes": history.table.notes}
    return PreparedHistory(History(digest, blocks, None, summary), shelf.encoder, grown.encoder, remarks)


def foresee(prepared: PreparedHistory, saved: Saved) -> dict[str, Any]:
    """The model as it is, and as it would be with this history."""
    learner = Progress.restore(saved, WINDOW).learner
    before, learner.shelf = _outlook(learner), replace(learner.shelf, encoder=prepared.grown)
    blocks = prepared.history.blocks
    for first in range(0, len(blocks), BLOCKS_A_LESSON):
        entries = (readable(block, prepared.grown) for block in blocks[first : first + BLOCKS_A_LESSON])
        learner.learn(batch_of(entries, learner.shelf).outcomes)
    return {"before": before, "after": _outlook(learner)}


def export_history(entries: Sequence[bytes], base: Stored) -> bytes:
    shelf = base.shelf()
    return write_history(*batch_of((readable(each, shelf.encoder) for each in entries), shelf), shelf.encoder)


def _with_what_was_not_said(items: Sequence[Item], documents: Mapping[str, Raw]) -> list[Item]:
    """A file that is silent on an item's availability or stock must not put it back on sale."""

    def completed(item: Item) -> Item:
        had = asdict(_decode_supply(documents[item.id])) if item.id in documents else {}
        kept = {
            name: was
            for name, was in had.items()
            if name not in item.model_fields_set and was != getattr(item, name)
        }
        return item.model_copy(update=kept) if kept else item

    return [*map(completed, items)]


def _outlook(learner: Learner) -> dict[str, Any]:
    shelf, steady = learner.shelf, Decider(learner.shelf, learner.snapshot, fallback_for)
    best = steady.decide(steady.anyone, np.random.default_rng())
    prices = zip(best.rows.tolist(), best.table[PRICE].tolist(), strict=True)
    return {
        "price_sensitivity": describe_model(shelf, learner.snapshot.fit)["price_sensitivity"]["intercept"],
        "offers": [{"item_id": shelf.ids[row], "price": price} for row, price in prices],
        "expected_revenue": best.expected_revenue,
    }


def _feature_changes(old: Shelf, new: Shelf) -> list[str]:
    before, after = old.feature_fields.keys(), new.feature_fields.keys()
    changes = {"added": after - before, "dropped": before - after}
    return [
        f"The feature {quoted(name)} was {verb}." for verb, names in changes.items() for name in sorted(names)
    ]
