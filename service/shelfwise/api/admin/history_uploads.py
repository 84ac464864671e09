"""A history file, read and checked against its shelf, as functions that any process can run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from shelfwise.api.admin.upload_options import UploadOptions, remembering
from shelfwise.api.bodies import Body
from shelfwise.catalog.encoding import Encoder
from shelfwise.errors import Invalid
from shelfwise.files.export import write_history
from shelfwise.files.history import read_history
from shelfwise.files.matching import known_words, match_history
from shelfwise.store.codec import pack_edits
from shelfwise.store.definition import Stored
from shelfwise.store.entries import history_entries
from shelfwise.store.imports import History
from shelfwise.store.journal import batch_of, readable


class PreparedHistory(NamedTuple):
    history: History
    coded_for: Encoder
    grown: Encoder
    remarks: dict[str, Any]
    options: UploadOptions

    def onto(self, base: Stored) -> History | None:
        """None if the shelf's categories have changed since the file was coded."""
        edits = base.edits()
        if edits.encoder not in (self.grown, self.coded_for):
            return None
        settings = remembering(edits.settings, "history", self.options.source(b"", edits.settings, "history"))
        if (edits.encoder, edits.settings) == (self.grown, settings):
            return self.history
        return self.history._replace(edits=pack_edits(replace(edits, encoder=self.grown, settings=settings)))


def prepare_history(body: Body, options: UploadOptions, base: Stored) -> PreparedHistory:
    shelf = base.shelf()
    if not shelf.ids:
        raise Invalid("the shelf has no items yet; upload its catalogue first")
    history = read_history(options.source(body, shelf.settings, "history"), known_words(shelf))
    digest = history.digest()
    outcomes, grown, doubts = match_history(history, shelf)
    summary = {
        "decisions": len(outcomes),
        "purchases": int((outcomes.chosen >= 0).sum()),
        "warnings": options.weigh(doubts),
    }
    stored = History(digest, list(history_entries(outcomes, history.ids_of)), None, summary)
    return PreparedHistory(stored, shelf.encoder, grown.encoder, summary | history.table.account(), options)


def export_history(entries: Sequence[bytes], base: Stored) -> bytes:
    shelf = base.shelf()
    return write_history(*batch_of((readable(each, shelf.encoder) for each in entries), shelf), shelf.encoder)
