from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.edits import Edits, ItemDiff
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.model.posterior import Posterior, model_of
from shelfwise.store.codecs.values import pack, unpack_edits

SETTINGS = Settings(max_items=40, features=["size", "brand"], feedback_wait_seconds=1.0, holdout=0.0)


def random_item(item_id, rng):
    price = round(rng.uniform(1, 9), 2)
    brand = f"b{rng.integers(12)}"
    return Item(
        id=item_id,
        price=price,
        max_price=2 * price,
        pinned=bool(rng.random() < 0.2),
        available=bool(rng.random() < 0.8),
        stock=[None, 0, 4][int(price) % 3],
        group=None if price < 5 else item_id,
        recent_sales=None if rng.random() < 0.3 else float(rng.integers(50)),
        features={"size": None if rng.random() < 0.1 else rng.uniform(0, 5), "brand": brand},
    )


@pytest.mark.parametrize("seed", range(5))
def test_edits_give_the_shelf_that_rebuilding_it_each_time_would(seed):
    rng = np.random.default_rng(seed)
    items = {str(number): random_item(str(number), rng) for number in range(8)}
    base = rebuilt = build_shelf(SETTINGS, list(items.values()))
    edits = Edits.none_since(base)
    for step in range(12):
        removed, changed = rng.permutation(list(items))[:2].tolist()
        changes = {removed: ItemDiff(items.pop(removed), None)} if step % 3 else {}
        for item_id in (changed, f"new-{step}")[: 1 + (step % 4 > 0)]:
            changes[item_id] = ItemDiff(items.get(item_id), random_item(item_id, rng))
            items[item_id] = changes[item_id].after
        edits = unpack_edits(pack(edits.with_items(changes, is_used=True)))
        rebuilt = build_shelf(SETTINGS, list(items.values()), rebuilt)
        assert pack(edits.applied_to(base)) == pack(rebuilt)
        assert replace(edits, entries={}, left_groups={}) == Edits.none_since(rebuilt)


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"price": 3.0, "cost": 1.0, "available": False}, True),
        ({"recent_sales": 77.0}, False),
        ({"features": {"size": 1.0, "brand": "a"}}, False),
    ],
)
def test_a_model_survives_only_the_edits_that_it_cannot_see(change, is_kept):
    items = [Item(id=name, price=1, features={"size": 2.0, "brand": name}) for name in "ab"]
    base = build_shelf(SETTINGS, items)
    posterior = Posterior.empty()
    edits = Edits.none_since(base).with_items(
        {"a": ItemDiff(items[0], items[0].model_copy(update=change))}, True
    )
    edited = edits.applied_to(base)
    edited.reuse_caches_of(base)
    assert (model_of(base, posterior) is model_of(edited, posterior)) == is_kept
