"""The invented coffee shop of `shelfwise demo`."""

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE
from shelfwise.catalog.settings import Item, Settings
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.simulation.world import Visit, visit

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

SETTINGS = Settings(
    max_items=4,
    objective="profit",
    features=["rating", "organic", "roast"],
    price_features=["organic"],
    price_step=0.05,
    holdout=0.1,
    baseline=[coffee[0] for coffee in _COFFEES[:4]],
)
ITEMS = [
    Item(
        id=name,
        price=price,
        min_price=round(0.75 * price, 2),
        max_price=round(1.3 * price, 2),
        cost=cost,
        features={"rating": rating, "organic": organic, "roast": roast},
    )
    for name, price, cost, rating, organic, roast in _COFFEES
]


def _truth(table: Floats) -> Demand:
    """Shoppers like good ratings and a medium roast, and mind the price less when a coffee is organic."""
    rating, organic, roast = table[FIRST_FEATURE:]
    dark_light_medium = np.array([-0.2, -0.3, 0.2])
    at_list_price = -2.9 + 1.1 * (rating - 4.3) + 0.3 * organic + dark_light_medium[roast.astype(int)]
    sensitivity = 3.4 - 1.2 * organic
    return Demand(at_list_price + sensitivity, sensitivity / table[LIST_PRICE])


def sample_visit() -> Visit:
    return visit(build_shelf(SETTINGS, ITEMS), _truth)
