import numpy as np
import pytest

from loadtest.traffic import Shoppers, open_store


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
async def test_the_store_world_is_learned_over_http(shop, mode):
    shoppers = Shoppers(shop.server.port, shop.name, open_store(shop.server, shop.name, mode=mode, seed=1))
    await shoppers.send(20_000, at_once=16)
    lost = 1 - np.mean(shoppers.values[15_000:]) / shoppers.here.best
    print(f"{mode} lost {lost:.2%} over customers 15,000 to 20,000")
    assert 0 <= lost < 0.05
    assert (shop.stats()["decisions"], shop.stats()["revenue"]) == (20_000, float(shoppers.revenue))
