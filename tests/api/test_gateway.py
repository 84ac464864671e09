import asyncio

import httpx

from shelfwise.api.gateway import Gateway
from shelfwise.api.worker_metrics import Metrics
from shelfwise.config import Config
from tests.shop import assert_problem


def client_for(handler, max_in_flight):
    compiled = asyncio.Event()
    compiled.set()
    gateway = Gateway(None, {"/decide": handler}, Metrics(), compiled, Config(max_in_flight=max_in_flight))
    return httpx.AsyncClient(transport=httpx.ASGITransport(gateway), base_url="http://localhost")


async def test_overload_is_refused_while_earlier_requests_still_wait():
    release = asyncio.Event()

    async def slow(body):
        await release.wait()
        return {}

    async with client_for(slow, max_in_flight=2) as client:
        requests = [asyncio.create_task(client.post("/decide")) for _ in range(3)]
        refused = await requests[2]
        assert_problem(refused, 503, "too many requests")
        release.set()
        assert [(await each).status_code for each in (*requests[:2], client.post("/decide"))] == [200] * 3


async def test_a_crash_frees_its_place_and_tells_the_client_nothing():
    async def broken(body):
        raise KeyError("customer 4711")

    async with client_for(broken, max_in_flight=1) as client:
        for _ in range(2):
            response = await client.post("/decide")
            assert_problem(response, 500, "internal error")
            assert "4711" not in response.text
