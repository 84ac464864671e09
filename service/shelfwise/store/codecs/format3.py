"""Reading what format 3 stored of a shop's prices. Fields of a later format pass unchanged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Fields = Mapping[str, Any]

_CLUSTER_TOTALS = "lines", "revenue", "profit", "is_held_out", "is_comparable"


def period(stored: Fields) -> Fields:
    """Keep a period's sales. Format 3 did not record which part of a price was random, so it has no steps."""
    if "steps" in stored:
        return stored
    none = np.zeros(len(stored["keys"]), np.int64)
    added = {"steps": none.astype(np.float32), "credited_units": none, "discounts": none}
    return _without(stored, *_CLUSTER_TOTALS) | added | {"is_earlier": not len(none)}


def price_list(stored: Fields) -> Fields:
    return _without(stored, "test_cost")


def shop_status(stored: Fields) -> Fields:
    """Convert a status, or a report that held one beside the result of the category holdout."""
    if "status" in stored:
        stored = {**stored["status"], "holdout_gain": stored["uplift"]}
    return _without(stored, "shop_diversion_error")


def _without(stored: Fields, *names: str) -> dict[str, Any]:
    return {name: value for name, value in stored.items() if name not in names}
