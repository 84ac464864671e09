import pytest

from loadtest.servers import RedisServer, make_certificate
from shelfwise.errors import Invalid
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.shelves import existing_shelves
from tests.store.harness import stored_shelf


async def test_the_option_ssl_switches_tls_on(tmp_path):
    with RedisServer(tmp_path / "redis", certificate=make_certificate(tmp_path)) as redis:
        async with stored_shelf(redis.url.replace("rediss", "redis") + "&ssl=true", "a") as shelf:
            assert await existing_shelves(shelf.redis) == ["a"]


@pytest.mark.parametrize("scheme", ["redis", "rediss+cluster", "redis+sentinel"])
@pytest.mark.parametrize(
    "password", ["hunter/zwei", "hunter#zwei", "hunter?zwei", "4711/zwei", "hunter@zwei/x", "hunter?a=zwei"]
)
def test_a_password_that_breaks_the_url_is_never_shown(scheme, password):
    with pytest.raises(Invalid, match="%2F") as refusal:
        RedisClient(f"{scheme}://user:{password}@host:6379/0")
    assert not any(piece in str(refusal.value) for piece in ("hunter", "zwei", "4711"))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://host", "scheme"),
        ("redis+sentinel://:hunter2@host:1", "Sentinel's master"),
        ("redis+cluster://:hunter2@host:port", "a port"),
        ("redis://:hunter2@host?colour=red", "'colour' is unknown"),
        ("redis://host?ssl_ca_certs=ca.pem", "needs rediss://"),
        ("redis://host?max_connections=0", "at least 1"),
        ("rediss://host?ssl=false", "contradicts"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause(url, cause):
    with pytest.raises(Invalid, match=cause) as refusal:
        RedisClient(url)
    assert "hunter2" not in str(refusal.value)
