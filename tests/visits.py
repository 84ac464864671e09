"""A small shelf, and histories of its visits whose true price sensitivity is known."""

import numpy as np

HEADER = "decision_id,item_id,price,chosen"
SHELF = {
    "max_items": 2,
    "mode": "pessimistic",
    "items": [
        {
            "id": name,
            "price": price,
            "min_price": 0.7 * price,
            "max_price": 1.4 * price,
            "features": {"rating": stars},
        }
        for name, price, stars in (("1001", 10, 1), ("1002", 20, 5))
    ],
}


def visits(count=2_000, seed=0):
    """Draw rows of (visit, item, price, bought), from shoppers whose sensitivity is 3."""
    rng = np.random.default_rng(seed)
    rows = []
    for visit in range(count):
        ratios = rng.uniform(0.7, 1.4, 2)
        choice = np.argmax(np.append(-1.5 - 3 * (ratios - 1), 0) + rng.gumbel(size=3))
        rows += [
            [visit, f"100{n + 1}", round(10 * (n + 1) * ratios[n], 2), int(choice == n)] for n in range(2)
        ]
    return rows


def as_file(rows, header=HEADER):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def post(shop, rows, header=HEADER, **options):
    return shop.http.post(f"{shop.path}/history", content=as_file(rows, header), params=options)


def sensitivity(shop):
    return shop.model()["price_sensitivity"]["intercept"]
