"""The answers of the console's own routes, which are not part of the stable API."""

from datetime import date
from typing import Literal

from shelfwise.api.admin.schemas.base import Answer
from shelfwise.api.admin.schemas.connections import ConnectionStatus
from shelfwise.api.admin.schemas.status import BinCount, Elimination, Stats
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings


class Startup(Answer):
    """This is how far the worker has started."""

    is_ready: bool
    """Whether the worker can decide and price."""
    compiled: float
    """The share of the kernels that have been compiled."""


class UploadInfo(Answer):
    """This is the last upload that can be undone."""

    kind: Literal["catalog", "orders", "undo"]
    """What was uploaded."""
    at_ms: int
    """When, in milliseconds since 1970."""


class ConsoleOverview(Answer):
    """This is what every page of the console needs."""

    settings: Settings
    """The shelf's settings."""
    modes: dict[str, str]
    """A short description of each mode."""
    items: int
    """The number of items."""
    items_with_cost: int
    """The number of items that have a cost."""
    tax_classes: list[str]
    """The tax classes that the catalogue names."""
    has_price_list: bool
    """Whether /prices can answer for the shelf."""
    today: date
    """The date in the shelf's time zone."""
    stats: Stats
    """The shelf's totals."""
    warnings: list[str]
    """The warnings of /stats, and further advice."""
    next_prices_ms: float | None
    """When the next price period starts, in milliseconds since 1970."""
    timeline: list[list[float]]
    """Points of time (ms), decisions, revenue and profit."""
    bins: list[BinCount]
    """The outcomes in each bin."""
    ladder: Elimination
    """What SupCB's levels have eliminated."""
    connection: ConnectionStatus | None
    """The connection to a shop, if there is one."""
    last_upload: UploadInfo | None
    """The last upload, if there was one."""


class DemandCurve(Answer):
    """This is the chance that an item sells at each price, if it is shown alone."""

    prices: list[float]
    """The prices."""
    chance: list[float]
    """The estimated chance at each."""
    lower: list[float]
    """The lower end of its 95% interval."""
    upper: list[float]
    """The upper end of its 95% interval."""
    best_price: float
    """The best price under the present estimate."""
    min_price: float
    """The lowest price that can be served."""
    max_price: float
    """The highest price that can be served."""


class ConsoleItem(Answer):
    """This is one item in detail."""

    item: Item
    """The item, with its present stock."""
    curve: DemandCurve
    """Its demand curve."""


class FeatureValueCount(Answer):
    """This is one value of a feature."""

    value: str
    """The value."""
    items: int
    """The number of items that have it."""


class FeatureValues(Answer):
    """This is a feature whose values are text."""

    name: str
    """The feature's name."""
    values: list[FeatureValueCount]
    """Its commonest values, in alphabetical order."""


class ConsoleFeatures(Answer):
    """These are the features by which ranges can be set."""

    features: list[FeatureValues]
    """Each feature whose values are text."""
