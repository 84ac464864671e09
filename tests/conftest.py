import asyncio
import inspect
import itertools
import os
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from loadtest.servers import RedisServer, Shelfwise
from shelfwise.store.embedded.server import EmbeddedRedis
from tests.conformance import check_answers
from tests.connectors.connected import Connected
from tests.shop import Shop
from tests.support import need
from tests.woocommerce import FAST_SYNC, StandIn

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
_shelf_numbers = itertools.count()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run `async def` tests, each on a loop of its own."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    names = inspect.signature(pyfuncitem.obj).parameters
    asyncio.run(pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names}))
    return True


@pytest.fixture(scope="session", autouse=True)
def _isolated():
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in [name for name in os.environ if name.startswith("SHELFWISE_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def purchase_logs():
    folder = Path(os.environ.get("PURCHASE_LOGS", ROOT.parent / "shared" / "data"))
    if not (folder / "cracker.csv").exists():
        pytest.skip(
            "the Ecdat purchase logs are not distributed with Shelfwise; PURCHASE_LOGS names their folder"
        )
    return folder


@pytest.fixture(scope="session")
def recorded_shop():
    folder = Path(os.environ.get("PURCHASE_LOGS", ROOT.parent / "shared" / "data")) / "woocommerce"
    if not folder.is_dir():
        pytest.skip(
            "the recorded WooCommerce answers are not distributed; they belong in PURCHASE_LOGS/woocommerce"
        )
    return folder


@pytest.fixture
def stand_in(recorded_shop):
    with StandIn(recorded_shop) as shop:
        yield shop


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Shelfwise(tmp_path_factory.mktemp("server"), "--redis-timeout", 10, *FAST_SYNC) as running:
        check_answers(running.http)
        yield running


@pytest.fixture
def name():
    """Return a shelf name that no other test uses."""
    return f"shelf-{next(_shelf_numbers)}"


@pytest.fixture
def shop(server, name):
    yield Shop(server, name)
    server.http.delete(f"/shelves/{name}")


@pytest.fixture(scope="module", params=["embedded", "redis-server"])
def url(request, tmp_path_factory):
    """Run the test against the embedded server, and against the system's redis-server."""
    directory = tmp_path_factory.mktemp("redis") / "data"
    if request.param == "embedded":
        with closing(EmbeddedRedis(directory)) as redis:
            redis.start()
            yield redis.url
    else:
        need("redis-server")
        with RedisServer(directory) as redis:
            yield redis.url


@pytest.fixture
def woo_shelf(server, name, stand_in):
    """Return a shelf that can be connected to the stand-in."""
    yield Connected(server, name, stand_in)
    server.http.delete(f"/shelves/{name}/connection", params={"force": True})
    server.http.delete(f"/shelves/{name}")
