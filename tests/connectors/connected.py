"""A shelf on a running server that is connected to the stand-in."""

import pytest

from loadtest.servers import eventually
from tests.shop import Shop


class Connected(Shop):
    def __init__(self, server, name, stand_in):
        super().__init__(server, name)
        self.woo = stand_in
        self.owner = stand_in.owner

    def send_connection(self, **fields):
        return self.http.put(f"{self.path}/connection", json=self.owner.connection(**fields))

    def connect(self, **fields):
        self.send_connection(**fields).raise_for_status()
        self.wait_for(state="in_sync")
        return self

    def status(self):
        return self.http.get(f"{self.path}/connection").raise_for_status().json()

    def wait_for(self, **fields):
        try:
            return eventually(lambda: fields.items() <= (status := self.status()).items() and status, 60)
        except TimeoutError:
            pytest.fail(f"the status is still {self.status()}")

    def wait_for_rounds(self, count=2):
        for _ in range(count):
            last = self.status()["synced_at"]
            eventually(lambda last=last: self.status()["synced_at"] != last)

    def post_a_list(self):
        """Approve a list that starts within seconds and lasts. Its ending moves almost every price."""
        self.patch(price_approval="manual", price_ending=0.49, price_period_seconds=2).raise_for_status()

        def approve():
            listed = self.http.get(f"{self.path}/prices/next").json()
            return self.http.post(
                f"{self.path}/prices/next/approve", json={"list_id": listed["list_id"]}
            ).is_success

        listed = self.prices()
        eventually(approve)
        return eventually(lambda: self.prices() != listed and self.prices())

    def write_a_list(self):
        posted = self.post_a_list()
        eventually(lambda: self.woo.charged() == posted)
        self.wait_for(unwritten_prices=0)
        return posted

    def disconnect(self):
        self.http.delete(f"{self.path}/connection").raise_for_status()
        self.wait_until_disconnected()

    def wait_until_disconnected(self):
        eventually(lambda: self.http.get(f"{self.path}/connection").status_code == 404, 60)

    def item(self, item_id):
        return next(each for each in self.document()["items"] if each["id"] == str(item_id))

    def metric(self, name, **labels):
        named = ",".join(
            f'{label}="{value}"' for label, value in sorted({**labels, "shelf": self.name}.items())
        )
        (line,) = (
            each for each in self.http.get("/metrics").text.splitlines() if f"_{name}{{{named}}}" in each
        )
        return float(line.split()[-1])
