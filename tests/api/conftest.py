import pytest

from tests.support import laptops


class Shop:
    def __init__(self, server, name):
        self.server, self.http, self.name, self.path = server, server.http, name, f"/shelves/{name}"

    def put(self, document=None, **changes):
        self.http.put(self.path, json=document or laptops(**changes)).raise_for_status()
        return self

    def ask(self, **fields):
        return self.http.post("/decide", json={"shelf": self.name, **fields})

    def decide(self, **fields):
        return self.ask(**fields).raise_for_status().json()

    def shown(self, **fields):
        return {offer["item_id"]: offer["price"] for offer in self.decide(**fields)["offers"]}

    def report(self, decision, item_id):
        return self.http.post("/feedback", json={"decision_id": decision["decision_id"], "item_id": item_id})

    def upload(self, data):
        return self.http.post(f"{self.path}/history", content=data, headers={"content-type": "text/csv"})

    def stats(self):
        return self.server.stats(self.name)

    def model(self):
        return self.server.model(self.name)


@pytest.fixture
def shop(server, name):
    yield Shop(server, name)
    server.http.delete(f"/shelves/{name}")


def assert_problem(response, status, cause):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    assert cause in response.json()["detail"]
