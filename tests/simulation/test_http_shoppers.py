import numpy as np
import pytest

from loadtest.traffic import Shoppers, open_store


@pytest.mark.parametrize(("mode", "customers"), [("supcb", 20_000), ("thompson", 8_000)])
async def test_the_store_world_is_learned_over_http(shop, mode, customers):
    shoppers = Shoppers(shop.server.port, shop.name, open_store(shop.server, shop.name, mode=mode, seed=1))
    await shoppers.send(customers, at_once=16)
    lost = 1 - np.mean(shoppers.values[-customers // 4 :]) / shoppers.typical_visit.best
    print(f"{mode} lost {lost:.2%} over the last quarter")
    assert 0 <= lost < 0.05
    assert (shop.stats()["decisions"], shop.stats()["revenue"]) == (customers, float(shoppers.revenue))
