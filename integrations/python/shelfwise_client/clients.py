"""The synchronous and the asynchronous client. Their methods are those of `calls.py`."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from shelfwise_client.calls import Answer, Call, Calls, Post, Reply

Arguments = ParamSpec("Arguments")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


class _Connected(Calls, Generic[Http]):
    _http_class: type[Http]

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        shelf: str = "default",
        timeout: float = 1.5,
        report_attempts: int = 5,
    ) -> None:
        super().__init__(shelf, report_attempts)
        address = httpx.URL(url)
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError("url must be an address such as http://127.0.0.1:8000")
        headers = {"Content-Type": "application/json"}
        if api_key:
            # httpx would refuse such a key at each request, with the key in its message.
            if not (api_key.isascii() and api_key.isprintable() and api_key == api_key.strip()):
                raise ValueError("api_key must be printable ASCII, with no space or line break around it")
            headers["Authorization"] = f"Bearer {api_key}"
        self._http: Http = self._http_class(base_url=address, headers=headers, timeout=timeout)


def _blocking(
    start: Callable[Concatenate[Calls, Arguments], Call[Answer]],
) -> Callable[Concatenate["Client", Arguments], Answer]:
    @wraps(start, assigned=["__doc__"])
    def method(client: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        call = start(client, *args, **kwargs)
        reply: Reply = None
        while True:
            try:
                step = call.send(reply)
            except StopIteration as end:
                answer: Answer = end.value
                return answer
            reply = client._perform(step)

    return method


def _awaitable(
    start: Callable[Concatenate[Calls, Arguments], Call[Answer]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Answer]]:
    @wraps(start, assigned=["__doc__"])
    async def method(client: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        call = start(client, *args, **kwargs)
        reply: Reply = None
        while True:
            try:
                step = call.send(reply)
            except StopIteration as end:
                answer: Answer = end.value
                return answer
            reply = await client._perform(step)

    return method


class Client(_Connected[httpx.Client]):
    """This calls Shelfwise, and keeps its connections open. One client can serve all threads."""

    _http_class = httpx.Client

    decide = _blocking(Calls._decide)
    prices = _blocking(Calls._prices)
    order = _blocking(Calls._order)
    seen = _blocking(Calls._seen)
    feedback = _blocking(Calls._feedback)
    refund = _blocking(Calls._refund)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _perform(self, step: Post | float) -> Reply:
        if not isinstance(step, Post):
            time.sleep(step)
            return None
        try:
            return self._http.post(step.path, content=step.body)
        except httpx.RequestError as error:
            return error


class AsyncClient(_Connected[httpx.AsyncClient]):
    """This is `Client` for asyncio. One client serves one event loop."""

    _http_class = httpx.AsyncClient

    decide = _awaitable(Calls._decide)
    prices = _awaitable(Calls._prices)
    order = _awaitable(Calls._order)
    seen = _awaitable(Calls._seen)
    feedback = _awaitable(Calls._feedback)
    refund = _awaitable(Calls._refund)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _perform(self, step: Post | float) -> Reply:
        if not isinstance(step, Post):
            await asyncio.sleep(step)
            return None
        try:
            return await self._http.post(step.path, content=step.body)
        except httpx.RequestError as error:
            return error
