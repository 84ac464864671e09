import pytest

from tests.shop import assert_problem
from tests.support import laptops


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ('"context": {"basket": NaN}', 422, "context.basket"),
        ('"context": {"basket": -Infinity}', 422, "context.basket"),
        ('"context": {"basket": 1e308}', 422, "context.basket"),
        ('"item_features": {"a1": {"rating": 1e9}}', 422, "item_features: 1e+09 is more than"),
        ('"item_features": {"a1": {"colour": 1}}', 422, "no feature 'colour'"),
        (f'"max_items": {10**400}', 422, "max_items"),
        ('"max_items": true', 422, "max_items"),
        ('"candidates": ["a1", "a\\n"]', 422, "candidates[1]: holds a control character"),
        ('"candidate": []', 422, "candidate: unknown field"),
        ('"request_id": "\\ud800"', 400, "Invalid JSON"),
        ('"context": ' + "[" * 100_000, 400, "Invalid JSON"),
        ('"request_id": "' + "x" * 2**20 + '"', 413, "larger than 1 MB"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_refused_and_leaves_no_trace(shop, fields, status, cause):
    shop.put()
    assert_problem(shop.http.post("/decide", content=f'{{"shelf": "{shop.name}", {fields}}}'), status, cause)
    assert (shop.stats()["decisions"], shop.model()["version"]) == (0, 0)


def test_errors_outside_the_routes_are_problems_too(server):
    assert_problem(server.http.get("/nowhere"), 404, "/nowhere")
    assert_problem(server.http.get("/decide"), 405, "GET /decide")
    assert_problem(server.http.put("/shelves/{a}", json=laptops()), 422, "not a shelf name")
    assert_problem(server.http.get("/shelves/a%0A/stats"), 422, "not a shelf name")
    assert_problem(server.http.post("/shelves/a/history?decimal=dot"), 422, "decimal")
    assert_problem(
        server.http.delete("/shelves/a", headers={"Sec-Fetch-Site": "cross-site"}), 403, "other sites"
    )
