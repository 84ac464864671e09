"""Reading an uploaded history, and coding it for its shelf."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.choice.arrays import ABSENT
from shelfwise.editing.body import Body
from shelfwise.editing.upload_options import UploadOptions, remembering
from shelfwise.errors import Invalid
from shelfwise.files.histories.matching import known_words, match_history
from shelfwise.files.histories.reading import read_history
from shelfwise.files.writing import write_history
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.codecs.log_entries import history_entries
from shelfwise.store.codecs.values import pack
from shelfwise.store.repositories.imports import EncodedHistory
from shelfwise.store.repositories.log import outcomes_in, unpack_or_none


class PreparedHistory(NamedTuple):
    """This is a coded history, with the encoder that it was coded for and the one with its new categories."""

    history: EncodedHistory
    coded_for: Encoder
    grown: Encoder
    report: dict[str, Any]
    options: UploadOptions

    def onto(self, base: StoredDefinition) -> EncodedHistory | None:
        """Return the history to log, or None if the shelf's categories have changed since it was coded."""
        edits = base.edits()
        if edits.encoder not in (self.grown, self.coded_for):
            return None
        settings = remembering(edits.settings, "history", self.options.source(b"", edits.settings, "history"))
        if (edits.encoder, edits.settings) == (self.grown, settings):
            return self.history
        return self.history._replace(edits=pack(replace(edits, encoder=self.grown, settings=settings)))


def prepare_history(body: Body, options: UploadOptions, base: StoredDefinition) -> PreparedHistory:
    """Read, validate and code a history file."""
    shelf = base.shelf()
    if not shelf.ids:
        raise Invalid("the shelf has no items yet; upload its catalogue first")
    rows = np.flatnonzero(shelf.groups != ABSENT).tolist()
    groups = {ids[row]: f"\n{shelf.groups[row]}" for ids in (shelf.stored_ids, shelf.ids) for row in rows}
    source = replace(options.source(body, shelf.settings, "history"), groups=groups)
    history = read_history(source, known_words(shelf))
    digest = history.digest()
    history = replace(history, item_ids=[*map(shelf.stored_id, history.item_ids)])
    outcomes, grown, suspicions = match_history(history, shelf)
    summary = {
        "decisions": len(outcomes),
        "purchases": int((outcomes.chosen >= 0).sum()),
        "warnings": options.accept_or_refuse(suspicions),
    }
    stored = EncodedHistory(digest, list(history_entries(outcomes, history.ids_of)), None, summary)
    return PreparedHistory(stored, shelf.encoder, grown.encoder, summary | history.table.report(), options)


def export_history(entries: Sequence[bytes], base: StoredDefinition) -> bytes:
    """Write log entries as a history file."""
    shelf = base.shelf()
    outcomes, ids = outcomes_in((unpack_or_none(each, shelf.encoder) for each in entries), shelf)
    return write_history(outcomes, [*map(shelf.present_id, ids)], shelf.encoder)
