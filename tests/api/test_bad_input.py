import gzip
import subprocess
import sys
from pathlib import Path

import pytest

from loadtest.servers import Shelfwise
from tests.api.conftest import assert_problem
from tests.support import laptops


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ('"context": {"basket": NaN}', 422, "context.basket"),
        ('"context": {"basket": -Infinity}', 422, "context.basket"),
        ('"context": {"basket": 1e308}', 422, "context.basket"),
        ('"context": {"basket": "12"}', 422, "'basket' is a number"),
        ('"context": {"segment": "vip"}', 422, "'vip' is not a category of 'segment'"),
        ('"context": {"age": 3}', 422, "no attribute 'age'"),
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


def test_bodies_are_bounded_when_chunked_or_packed(shop):
    shop.put()
    assert_problem(shop.http.post("/feedback", content=(b" " * 2**16 for _ in range(20))), 413, "1 MB")
    assert_problem(shop.upload(b" " * 2**20 for _ in range(201)), 413, "200 MB")
    assert_problem(shop.upload(gzip.compress(bytes(2**20)) * 201), 413, "unpacks to more than 200 MB")
    assert (
        shop.http.post("/decide", content=iter([b'{"shelf"', f': "{shop.name}"}}'.encode()])).status_code
        == 200
    )


def test_errors_outside_the_routes_are_problems_too(server):
    assert_problem(server.http.get("/nowhere"), 404, "/nowhere")
    assert_problem(server.http.get("/decide"), 405, "GET /decide")
    assert_problem(server.http.put("/shelves/{a}", json=laptops()), 422, "not a shelf name")
    assert_problem(server.http.get("/shelves/a%0A/stats"), 422, "not a shelf name")
    assert_problem(server.http.post("/shelves/a/history?decimal=dot"), 422, "decimal")
    assert_problem(
        server.http.delete("/shelves/a", headers={"Sec-Fetch-Site": "cross-site"}), 403, "other sites"
    )


def test_schemathesis_finds_no_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.shelf" = "default"\n"path.item_id" = "a1"\n'
    )
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        server.http.put("/shelves/default", json=laptops()).raise_for_status()
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--seed",
            "1",
        ]
        checks = [
            "--checks",
            "not_a_server_error,response_schema_conformance",
            "--suppress-health-check",
            "all",
        ]
        bounds = ["--max-examples", "25", "--phases", "coverage,fuzzing", "--exclude-method", "DELETE"]
        result = subprocess.run(
            [*command, *checks, *bounds], cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        assert result.returncode == 0, result.stdout[-6000:]
        assert not [line for line in server.logged() if line["level"] == "error"]
