"""The model as it is, and as it would be after a change to what it has learned. Any process can run these."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shelfwise.catalog.coefficients import describe_model
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.outcomes import PRICE
from shelfwise.learning.learner import WINDOW, Learner
from shelfwise.policies.decider import Decider
from shelfwise.policies.modes import fallback_for
from shelfwise.store.entries import BLOCKS_A_LESSON
from shelfwise.store.journal import batch_of, readable
from shelfwise.tutoring.progress import Past, Progress, Saved


def with_history(blocks: Sequence[bytes], encoder: Encoder, saved: Saved) -> dict[str, Any]:
    learner = Progress.restore(saved, WINDOW).learner
    before, learner.shelf = _outlook(learner), replace(learner.shelf, encoder=encoder)
    for first in range(0, len(blocks), BLOCKS_A_LESSON):
        entries = (readable(block, encoder) for block in blocks[first : first + BLOCKS_A_LESSON])
        learner.learn(batch_of(entries, learner.shelf).outcomes)
    return {"before": before, "after": _outlook(learner)}


def with_amendment(entry: bytes, past: Past | None, saved: Saved) -> dict[str, Any]:
    """A rollback, or the unlearning of an upload."""
    progress = Progress.restore(saved, WINDOW)
    before = _outlook(progress.learner)
    progress.learn(progress.learner.shelf, [entry], saved.reading.meta, past)
    return {"before": before, "after": _outlook(progress.learner)}


def _outlook(learner: Learner) -> dict[str, Any]:
    shelf, steady = learner.shelf, Decider(learner.shelf, learner.snapshot, fallback_for)
    best = steady.decide(steady.anyone, np.random.default_rng())
    prices = zip(best.rows.tolist(), best.table[PRICE].tolist(), strict=True)
    return {
        "observations": learner.snapshot.observations,
        "price_sensitivity": describe_model(shelf, learner.snapshot.fit)["price_sensitivity"]["intercept"],
        "offers": [
            {"item_id": shelf.ids[row], "title": shelf.title_of(row), "price": price} for row, price in prices
        ],
        "expected_revenue": best.expected_revenue,
    }
