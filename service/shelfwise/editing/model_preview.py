"""The model before and after a change to what it has learned, for a dry run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import PRICE
from shelfwise.learning.learner import WINDOW, Learner
from shelfwise.model.coefficients import describe_model
from shelfwise.policies.decider import Decider
from shelfwise.policies.registry import fallback_for
from shelfwise.store.codecs.log_entries import CHUNKS_PER_BATCH
from shelfwise.store.repositories.log import outcomes_in, unpack_or_none
from shelfwise.trainer.state import SavedState, TrainerState, UndoData


def with_history(chunks: Sequence[bytes], encoder: Encoder, saved: SavedState) -> dict[str, Any]:
    """Preview the model after an upload."""
    learner = TrainerState.restore(saved, WINDOW).learner
    before = _summary(learner)
    learner.shelf = replace(learner.shelf, encoder=encoder)
    for first in range(0, len(chunks), CHUNKS_PER_BATCH):
        entries = (unpack_or_none(chunk, encoder) for chunk in chunks[first : first + CHUNKS_PER_BATCH])
        learner.learn(outcomes_in(entries, learner.shelf).outcomes)
    return {"before": before, "after": _summary(learner)}


def with_undo(entry: bytes, undo_data: UndoData | None, saved: SavedState) -> dict[str, Any]:
    """Preview the model after a rollback, or after an upload is unlearned."""
    state = TrainerState.restore(saved, WINDOW)
    before = _summary(state.learner)
    state.learn(state.learner.shelf, [entry], saved.reading.meta, undo_data)
    return {"before": before, "after": _summary(state.learner)}


def _summary(learner: Learner) -> dict[str, Any]:
    shelf = learner.shelf
    greedy = Decider(learner.shelf, learner.snapshot, fallback_for)
    best = greedy.decide(greedy.anonymous, np.random.default_rng())
    prices = zip(best.rows.tolist(), best.table[PRICE].tolist(), strict=True)
    return {
        "observations": learner.snapshot.observations,
        "price_sensitivity": describe_model(shelf, learner.snapshot.fit)["price_sensitivity"]["intercept"],
        "offers": [
            {"item_id": shelf.ids[row], "title": shelf.title_of(row), "price": price} for row, price in prices
        ],
        "expected_revenue": best.expected_revenue,
    }
