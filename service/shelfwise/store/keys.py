"""The names of Redis keys, and the version of what they hold."""

import re
import secrets
from functools import lru_cache

from shelfwise.catalog.fields import SHELF_NAME
from shelfwise.errors import Invalid, quoted

FORMAT = 4
REGISTRY = "shelfwise:shelves"
# These three hold nothing that lasts.
HEARTBEATS, FOR_WORKERS, FOR_LEARNERS = (
    "shelfwise:learners",
    "shelfwise:news:workers",
    "shelfwise:news:learners",
)
_FORMAT_1_ROLES = ("meta", "parts", "stamps", "decisions", "outcomes", "requests", "log", "imports")
_FORMAT_2_ROLES = (*_FORMAT_1_ROLES, "sales", "tallies", "stock", "earlier")
ROLES = (*_FORMAT_2_ROLES, "customers", "orders", "order_times", "shop_days", "shop_items", "outbox")


@lru_cache(maxsize=4096)
def keys_of(shelf: str) -> tuple[str, ...]:
    """Return the shelf's key for each role. The braces put them all in one Cluster slot."""
    if not re.fullmatch(SHELF_NAME, shelf):
        raise Invalid(
            f"shelf: {quoted(shelf)} is not a shelf name; use up to 64 ASCII letters, digits, '_', '.' and "
            "'-', starting with a letter or digit"
        )
    return tuple(f"shelfwise:{{{shelf}}}:{role}" for role in ROLES)


def key_of(shelf: str, role: str) -> str:
    """Return the shelf's key for one role."""
    return keys_of(shelf)[ROLES.index(role)]


def temporary_keys(shelf: str) -> tuple[str, ...]:
    """Return unused keys in the shelf's Cluster slot, for staging data."""
    suffix = secrets.token_hex(8)
    return tuple(f"{key}:temporary:{suffix}" for key in keys_of(shelf))


def new_version() -> bytes:
    """Return a random version for a part.

    A counter could repeat after a failover or a deletion, and this cannot.
    """
    return secrets.token_hex(8).encode()
