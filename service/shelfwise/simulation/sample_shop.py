"""The invented coffee shop of `shelfwise demo`, with favourites that no feature explains."""

import numpy as np

from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import PriceRange, Settings
from shelfwise.simulation.catalog_worlds import FALLING_SLOTS, SyntheticCatalog, draw_sales
from shelfwise.simulation.world import Visit

# Id, list price, cost, rating, organic, roast.
_COFFEES = (
    ("house-blend", 11.50, 5.20, 4.1, False, "medium"),
    ("breakfast-blend", 10.00, 4.90, 3.9, False, "light"),
    ("espresso-classico", 13.00, 6.10, 4.5, False, "dark"),
    ("colombia-huila", 14.50, 7.40, 4.4, False, "medium"),
    ("ethiopia-guji", 17.00, 8.30, 4.8, True, "light"),
    ("kenya-nyeri", 18.50, 10.20, 4.6, False, "light"),
    ("guatemala-antigua", 15.00, 7.10, 4.5, True, "medium"),
    ("sumatra-mandheling", 15.50, 7.90, 4.2, True, "dark"),
    ("brazil-cerrado", 11.00, 4.60, 4.0, False, "medium"),
    ("peru-cajamarca", 13.50, 6.00, 4.7, True, "medium"),
    ("french-roast", 10.50, 4.80, 3.7, False, "dark"),
    ("decaf-mexico", 12.50, 6.80, 3.8, True, "medium"),
)

SEED = 1
_rng = np.random.default_rng(SEED)
_HIDDEN_APPEAL = _rng.normal(0, 0.7, len(_COFFEES))
_HIDDEN_SENSITIVITY = _rng.lognormal(0, 0.35, len(_COFFEES))
# Shoppers like good ratings and a medium roast, and mind the price less when a coffee is organic.
_APPEAL = _HIDDEN_APPEAL + [
    -2.6 + 1.1 * (rating - 4.3) + 0.3 * organic + {"dark": -0.2, "light": -0.3, "medium": 0.2}[roast]
    for *_, rating, organic, roast in _COFFEES
]
_SENSITIVITY = _HIDDEN_SENSITIVITY * [3.4 - 1.2 * organic for *_, organic, _ in _COFFEES]

SETTINGS = Settings(
    max_items=4,
    objective="profit",
    features=["rating", "organic", "roast"],
    price_features=["organic"],
    pricing="posted",
    price_period_seconds=1,  # a shop's day, in the demo's time
    max_price_change=0.1,
    price_range=PriceRange(min=0.75, max=1.3),
    price_step=0.1,
    price_ending=0.09,
    currency="USD",
    holdout=0.2,
    baseline=[coffee[0] for coffee in _COFFEES[:4]],
    seed=SEED,
)
ITEMS = [
    Item(
        id=name,
        title=name.replace("-", " ").title(),
        price=price,
        cost=cost,
        recent_sales=sold,
        features={"rating": rating, "organic": organic, "roast": roast},
    )
    for (name, price, cost, rating, organic, roast), sold in zip(
        _COFFEES, draw_sales(_APPEAL, "true", _rng), strict=True
    )
]


def sample_visit() -> Visit:
    """Return the shop's shelf and its true demand."""
    return SyntheticCatalog(ITEMS, _APPEAL, _SENSITIVITY, FALLING_SLOTS).visit(SETTINGS)
