"""Every store test runs against the embedded server and against the system's redis-server."""

from contextlib import closing

import pytest

from loadtest.servers import RedisServer
from shelfwise.store.embedded.server import EmbeddedRedis
from tests.support import need


@pytest.fixture(scope="module", params=["embedded", "redis-server"])
def url(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("redis") / "data"
    if request.param == "embedded":
        with closing(EmbeddedRedis(directory)) as redis:
            redis.start()
            yield redis.url
    else:
        need("redis-server")
        with RedisServer(directory) as redis:
            yield redis.url
