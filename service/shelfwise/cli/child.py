"""A worker or learner that `serve` starts, as `python -m shelfwise.cli.child ROLE STATUS_FD [SOCKET_FD]`.

Its settings come as the first line of standard input, which stays open for as long as `serve` lives. It
writes READY to the status pipe once it has started, or else the error that stopped it.
"""

import asyncio
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import uvloop
from threadpoolctl import threadpool_limits

from shelfwise.config import Config
from shelfwise.logs import configure_logs
from shelfwise.store.connection.client import RedisClient

GRACE_SECONDS = 10
READY = b"ready\n"
_LEARNER_NICENESS = 10  # on a busy processor, requests take priority over refits
_logger = logging.getLogger("shelfwise.serve")


def redis_client_for(config: Config) -> RedisClient:
    """Build the Redis client that these settings ask for."""
    assert config.redis_url is not None
    return RedisClient(config.redis_url, config.redis_timeout, config.wait_replicas)


def run_worker(config: Config, descriptor: int, on_start: Callable[[Exception | None], None]) -> None:
    """Serve HTTP on an inherited listening socket. `on_start` is told how compiling the kernels ended."""
    import uvicorn

    from shelfwise.api.app import create_app
    from shelfwise.api.fast_path import FastPathProtocol

    options = uvicorn.Config(
        create_app(config, redis_client_for(config), on_start),
        loop="uvloop",
        http=FastPathProtocol,
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=config.keep_alive_seconds,
        timeout_graceful_shutdown=GRACE_SECONDS - 2,
    )
    sys.setswitchinterval(0.0005)  # another thread may hold up the event loop for only this long
    with threadpool_limits(1):
        uvicorn.Server(options).run([socket.socket(fileno=descriptor)])


def run_learner(config: Config, on_ready: Callable[[], None] = lambda: None) -> None:
    """Learn until a signal arrives. `on_ready` is called once the kernels are compiled."""
    from shelfwise.learning.warm_up import warm_up
    from shelfwise.trainer import process

    async def learn(redis: RedisClient) -> None:
        await asyncio.to_thread(warm_up)
        on_ready()
        await process.run_learner(redis, config.retention_seconds)

    async def learn_until_signalled() -> None:
        redis = redis_client_for(config)
        task = asyncio.create_task(learn(redis))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task
        await redis.close()

    with threadpool_limits(1):
        uvloop.run(learn_until_signalled())


def _stop_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def _report(status_pipe: int, error: Exception | None) -> None:
    """Tell the supervisor that this process is ready, or else why it is ending, and end it."""
    with suppress(BrokenPipeError):
        os.write(status_pipe, READY if error is None else f"{type(error).__name__}: {error}".encode()[:2_000])
    if error is not None:
        _logger.error("failed", exc_info=error)
        os._exit(1)


def _main(role: str, status_pipe: str, listener: str = "") -> None:
    config = Config.model_validate_json(sys.stdin.readline())
    configure_logs(config.log_level)
    if role != "worker":
        os.nice(_LEARNER_NICENESS)  # before any thread starts, since each inherits it
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    report = partial(_report, int(status_pipe))
    try:
        if role == "worker":
            run_worker(config, int(listener), report)
        else:
            run_learner(config, partial(report, None))
    except Exception as error:
        report(error)


if __name__ == "__main__":
    _main(*sys.argv[1:])
