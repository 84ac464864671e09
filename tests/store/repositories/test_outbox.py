"""A worker dies between the two steps that a sale on a placement takes."""

import json

import pytest

from shelfwise.store.keys import key_of
from shelfwise.store.repositories import ledger
from shelfwise.store.repositories.item_totals import all_stock
from shelfwise.store.repositories.shop_totals import read_shop_totals
from tests.shop import clothes, line
from tests.store.harness import StoredShelf, stored_shelf


@pytest.mark.parametrize("path", ["/orders", "/feedback"])
async def test_a_learner_delivers_what_the_worker_did_not(url, name, monkeypatch, path):
    async def deliver_nothing(redis, sender, messages):
        return set()

    async with stored_shelf(url, name, clothes()) as source:
        cart = StoredShelf(source.redis, f"{name}-cart")
        await cart.editor.put_shelf(cart.name, json.dumps({"max_items": 2, "catalog_from": name}).encode())
        decision = await cart.offer(customer_id="c7", candidates=["mug"])
        monkeypatch.setattr(ledger, "deliver", deliver_nothing)
        if path == "/orders":
            await source.order(order_id="1", customer_id="c7", lines=[line("mug")])
        else:
            await cart.storefront.feedback({"decision_id": decision["decision_id"], "item_id": "mug"})

        async def counted():
            return (await read_shop_totals(source.redis, name)).revenue, (await cart.meta()).money("revenue")

        assert await counted() == ((8, 0) if path == "/orders" else (0, 8))
        sender = source if path == "/orders" else cart
        waiting = await source.redis.command("HGETALL", outbox := key_of(sender.name, "outbox"))
        for _ in range(2):  # the second time, as if the learner had died before it acknowledged them
            await source.redis.command("HSET", outbox, *(each for pair in waiting.items() for each in pair))
            await sender.trainer().sweep()
            assert (await counted(), (await all_stock(source.redis, name))["mug"]) == ((8, 8), 9)
            assert not await source.redis.command("EXISTS", outbox)
