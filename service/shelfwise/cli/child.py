"""A worker or learner that `serve` starts, as `python -m shelfwise.cli.child worker FD | learner`.

Its settings come as the first line of standard input, which stays open for as long as `serve` lives.
"""

import asyncio
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress

import uvloop
from threadpoolctl import threadpool_limits

from shelfwise.config import Config
from shelfwise.logs import configure_logs
from shelfwise.store.connection.client import RedisClient

GRACE_SECONDS = 10


def redis_client_for(config: Config) -> RedisClient:
    """Build the Redis client that these settings ask for."""
    assert config.redis_url is not None
    return RedisClient(config.redis_url, config.redis_timeout, config.wait_replicas)


def run_worker(config: Config, descriptor: int) -> None:
    """Serve HTTP on an inherited listening socket."""
    import uvicorn

    from shelfwise.api.app import create_app
    from shelfwise.api.fast_path import FastPathProtocol

    options = uvicorn.Config(
        create_app(config, redis_client_for(config)),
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


def run_learner(config: Config) -> None:
    """Learn until a signal arrives."""
    from shelfwise.trainer import process

    async def learn_until_signalled() -> None:
        redis = redis_client_for(config)
        task = asyncio.create_task(process.run_learner(redis, config.retention_seconds))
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


if __name__ == "__main__":
    settings = Config.model_validate_json(sys.stdin.readline())
    configure_logs(settings.log_level)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    if sys.argv[1] == "worker":
        run_worker(settings, int(sys.argv[2]))
    else:
        run_learner(settings)
