"""Shoppers who choose by the `store` world's logit. `python -m loadtest.storefront` runs it."""

import random
from decimal import Decimal

from locust import FastHttpUser, between, events, task

from loadtest.traffic import store_world
from shelfwise.simulation.http_shoppers import browse

_, VISIT = store_world()
browse(VISIT, [], 0.0)  # compiles before the clock starts
SALES: list[Decimal] = []


class Shopper(FastHttpUser):
    wait_time = between(0.01, 0.05)

    @task
    def shop(self) -> None:
        decision = self.client.post("/decide", json={"shelf": "store"}).json()
        if not decision.get("decision_id"):
            return
        bought, _ = browse(VISIT, decision["offers"], random.random())
        report = {"decision_id": decision["decision_id"], "item_id": bought and bought["item_id"]}
        if self.client.post("/feedback", json=report).status_code == 200 and bought:
            SALES.append(Decimal(str(bought["price"])))


@events.quitting.add_listener
def report_revenue(**_: object) -> None:
    print(f"The shoppers paid {sum(SALES)} for {len(SALES)} purchases.")
