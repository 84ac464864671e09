"""Which policy a shelf's settings ask for."""

from dataclasses import replace

from shelfwise.catalog.shelf import Shelf
from shelfwise.policies.elimination import ELIMINATION_Z
from shelfwise.policies.greedy import Greedy
from shelfwise.policies.pessimistic import Pessimistic
from shelfwise.policies.protocol import Policy
from shelfwise.policies.snapshot import PILOT_BIN, PILOT_SIZE, Level, Snapshot
from shelfwise.policies.supcb import SupCB
from shelfwise.policies.textbook import TextbookSupCB
from shelfwise.policies.thompson import Thompson
from shelfwise.policies.ucb import Optimistic


def policy_for(shelf: Shelf, snapshot: Snapshot, errors: float = ELIMINATION_Z) -> Policy:
    """`errors` is how sure SupCB must be to eliminate an item."""
    settings = shelf.settings
    if settings.mode == "thompson":
        return Thompson(shelf, snapshot)
    if settings.mode == "ucb":
        return Optimistic(shelf, snapshot)
    if settings.mode == "pessimistic":
        return Pessimistic(shelf, snapshot)
    snapshot = with_first_level(snapshot)
    if snapshot.levels and settings.search == "exhaustive":
        return TextbookSupCB(shelf, snapshot)
    if snapshot.levels:
        return SupCB(shelf, snapshot, errors)
    # The pilot draws from the prior, so it reads no outcome.
    return Thompson(shelf, Snapshot())


def with_first_level(snapshot: Snapshot) -> Snapshot:
    """Add the first level if it is due. After a switch to SupCB, every outcome is in the pilot bin."""
    if snapshot.levels or snapshot.bin_counts.get(PILOT_BIN, 0) < PILOT_SIZE:
        return snapshot
    return replace(snapshot, levels=(Level(snapshot.first_bin, snapshot.fit),))


def fallback_for(shelf: Shelf, snapshot: Snapshot) -> Policy:
    """Exploring is pointless when nothing is recorded, and a shop that chose caution keeps it."""
    return (Pessimistic if shelf.settings.mode == "pessimistic" else Greedy)(shelf, snapshot)
