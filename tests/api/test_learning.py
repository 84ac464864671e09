import httpx
import numpy as np
import pytest

from shelfwise.simulation.benchmarks import SHAPES, draw_shop
from shelfwise.simulation.storefront import Crowd, shelf_document
from shelfwise.simulation.world import visit


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
async def test_the_store_world_is_learned_over_http(shop, mode, record_property):
    drawn = draw_shop(SHAPES["store"], np.random.default_rng([1000, 0]), {"mode": mode, "seed": 1})
    shop.put(shelf_document(drawn.settings, drawn.items))
    async with httpx.AsyncClient(base_url=shop.server.url, timeout=60, trust_env=False) as client:
        crowd = Crowd(client, shop.name, visit(drawn.shelf(), drawn.truth), np.random.default_rng(2))
        await crowd.send(20_000, at_once=4)
    lost = 1 - np.mean(crowd.values[15_000:]) / crowd.visit.best
    record_property("share_lost", lost)
    assert 0 <= lost < 0.05
    assert (shop.stats()["decisions"], shop.stats()["revenue"]) == (20_000, float(crowd.revenue))
