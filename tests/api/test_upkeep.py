import asyncio
import json

from loadtest.servers import eventually
from shelfwise.editing.executor import Executor
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.embedded.server import running_url
from tests.shop import Shop, clothes, from_now


def test_a_timed_sale_starts_and_ends_with_no_further_upload(shop):
    times = [from_now(seconds=seconds) for seconds in (4, 7)]
    export = "ID,Type,SKU,Name,Date sale price starts,Date sale price ends,Sale price,Regular price\n"
    shop.put({"max_items": 1, "pricing": "posted"})
    shop.upload_catalog(export + "1,simple,COAT,Coat,{},{},60,100".format(*times)).raise_for_status()
    prices = []

    def has_ended():
        if (price := shop.shown()["COAT"]) not in prices[-1:]:
            prices.append(price)
        return prices[-2:] == [60, 100]

    eventually(has_ended)
    assert from_now() >= times[1]
    assert (prices, shop.prices()) == ([100, 60, 100], {"COAT": 100})


def test_a_placement_catches_up_with_an_edit_whose_worker_died(shop, server, monkeypatch):
    async def do_nothing(*arguments):
        pass

    async def add_item():
        redis = RedisClient(running_url(server.data_dir), 10)
        edit = json.dumps({"add": [{"id": "cap", "price": 9}]}).encode()
        await ShelfEditor(redis, Executor()).patch_items(shop.name, edit)
        await redis.close()

    cart = Shop(server, f"{shop.put(clothes()).name}-cart").put({"max_items": 2, "catalog_from": shop.name})
    monkeypatch.setattr(ShelfEditor, "_update_placements", do_nothing)
    asyncio.run(add_item())
    assert eventually(lambda: cart.shown(candidates=["cap"])) == {"cap": 9}
    server.http.delete(cart.path)
