"""Building the policy that a shelf's mode names in `catalog/modes.py`."""

from pkgutil import resolve_name

from shelfwise.catalog.shelf import Shelf
from shelfwise.policies.protocol import Policy
from shelfwise.policies.snapshot import Snapshot


def policy_for(shelf: Shelf, snapshot: Snapshot) -> Policy:
    """Build the policy of the shelf's mode."""
    policy: Policy = resolve_name(shelf.settings.mode_spec.policy)(shelf, snapshot)
    return policy


def fallback_for(shelf: Shelf, snapshot: Snapshot) -> Policy:
    """Build the policy for decisions that cannot be recorded.

    It does not explore, since nothing is learned.
    """
    policy: Policy = resolve_name(shelf.settings.mode_spec.fallback)(shelf, snapshot)
    return policy
