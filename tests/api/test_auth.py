import httpx
import pytest

from loadtest.servers import Shelfwise
from tests.shop import assert_problem
from tests.support import laptops

KEYS = {f"SHELFWISE_{role.upper()}_KEY": f"{role}-secret" for role in ("api", "admin", "metrics")}
PUBLIC = {"/healthz", "/readyz", "/webhooks/{shelf}"}  # a webhook has the shop's signature instead
OPENED_BY = {
    "api": {"/decide", "/prices", "/seen", "/feedback", "/feedback/batch", "/orders", "/refund"},
    "metrics": {"/metrics"},
}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Shelfwise(tmp_path_factory.mktemp("locked"), "--log-level", "debug", environment=KEYS) as server:
        yield server


@pytest.mark.parametrize("role", ["api", "metrics", "wrong"])
def test_a_lesser_key_opens_only_its_own_routes(locked, role):
    routes = {**httpx.get(f"{locked.url}/openapi.json", trust_env=False).json()["paths"], "/": {"get": {}}}
    assert len(routes) > 12
    for path, methods in routes.items():
        for method in methods:
            url = path.format(shelf="a", item_id="b", import_id="c", event_id="d")
            response = locked.http.request(method, url, headers={"Authorization": f"Bearer {role}-secret"})
            if path in PUBLIC | OPENED_BY.get(role, set()):
                assert response.status_code not in (401, 403), path
            else:
                assert_problem(
                    response, 401 if role == "wrong" else 403, "key" if role == "wrong" else "_KEY"
                )


def test_logs_are_json_and_hold_no_keys_or_customers(locked):
    locked.http.put("/shelves/default", json=laptops()).raise_for_status()
    for segment in ("returning", "mystery"):
        locked.http.post("/decide", json={"customer_id": "c-4711", "context": {"segment": segment}})
    locked.http.post("/decide", json={"customer_id": "c-4711", "context": {"segment": ["mystery"]}})
    locked.http.get("/healthz")
    text = locked.log.read_text()
    assert len(locked.logged()) == len(text.splitlines())
    assert {200, 422} <= {line.get("status") for line in locked.logged() if line.get("route") == "/decide"}
    assert not any(word in text for word in ("secret", "c-4711", "returning", "mystery"))


def test_the_api_docs_need_no_key_and_no_other_site(locked):
    page = httpx.get(f"{locked.url}/docs", trust_env=False)
    assert (page.status_code, "https://" in page.text) == (200, False)
