"""Starting Redis, the learner and the workers, restarting any that dies, and stopping them in order."""

import asyncio
import ipaddress
import logging
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from shelfwise.cli.child import GRACE_SECONDS, READY, redis_client_for
from shelfwise.config import Config
from shelfwise.errors import Conflict, Invalid, ShelfwiseError, Unavailable
from shelfwise.store.backup.archive import written_atomically
from shelfwise.store.embedded.repair import start_checked
from shelfwise.store.embedded.server import EmbeddedRedis

_logger = logging.getLogger("shelfwise.serve")

_RESTART_SECONDS = 1.0


class _Child:
    """This is one worker or learner, through all its restarts."""

    def __init__(
        self, role: str, config: Config, metrics_dir: str, descriptors: tuple[int, ...] = ()
    ) -> None:
        self.role = role
        self._config = config
        self._descriptors = descriptors
        self._environment = {
            "PROMETHEUS_DISABLE_CREATED_SERIES": "true",
            **os.environ,
            "PROMETHEUS_MULTIPROC_DIR": metrics_dir,
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.launch()

    def launch(self) -> None:
        self._status, status_for_child = os.pipe()
        os.set_blocking(self._status, False)
        descriptors = status_for_child, *self._descriptors
        # It has its own process group, so that Ctrl-C reaches only the supervisor. It shares the session,
        # because Linux may compare priorities only within one.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "shelfwise.cli.child", self.role, *map(str, descriptors)],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=self._environment,
            pass_fds=descriptors,
            process_group=0,
        )
        os.close(status_for_child)
        self.started_at = time.monotonic()
        self._report = b""
        assert self.process.stdin is not None
        with suppress(BrokenPipeError):
            self.process.stdin.write(self._config.model_dump_json().encode() + b"\n")
        _logger.info("started", extra={"role": self.role, "pid": self.process.pid})

    def report(self) -> bytes:
        """Return what the process has said so far about its start."""
        with suppress(BlockingIOError):
            self._report += os.read(self._status, 4_096)
        return self._report

    def start_failure(self) -> str | None:
        """Say why the dead process could not start.

        Return None if it did start, or was killed from outside.
        """
        status = self.report()
        code = self.process.returncode
        if status.startswith(READY) or (not status and code in (0, -signal.SIGKILL, -signal.SIGTERM)):
            return None
        ending = signal.strsignal(-code) if code < 0 else f"it exited with status {code}"
        return f"the {self.role} could not start: {status.decode(errors='replace') or ending}"

    def reap(self) -> None:
        """Wait for the process to end, and kill it if that takes too long."""
        os.close(self._status)
        with self.process:
            try:
                self.process.wait(GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                self.process.kill()


@dataclass
class Supervisor:
    """The supervisor watches the processes of one running service."""

    url: str
    stopping: threading.Event
    children: list[_Child] = field(default_factory=list)
    redis: EmbeddedRedis | None = None
    failure: str | None = None  # why the service had to stop

    def supervise(self) -> None:
        """Restart dead processes until SIGINT, SIGTERM or SIGHUP arrives, or until one cannot start."""
        checked_at = time.monotonic()
        is_ready = False
        while not self.stopping.is_set():
            time.sleep(0.1)
            if not is_ready and all(child.report().startswith(READY) for child in self.children):
                is_ready = True
                _logger.info(f"Shelfwise is ready at {self.url}", extra={"url": self.url})
            for child in self.children:
                if (
                    child.process.poll() is not None
                    and time.monotonic() - child.started_at > _RESTART_SECONDS
                ):
                    _logger.error("died", extra={"role": child.role, "status": child.process.returncode})
                    if failure := child.start_failure():
                        self.failure = failure
                        self.stopping.set()
                        return
                    child.reap()
                    child.launch()
            if self.redis and time.monotonic() > checked_at + _RESTART_SECONDS:
                _watch_redis(self.redis)
                checked_at = time.monotonic()

    def stop_children(self) -> None:
        for child in self.children:
            child.process.terminate()
        for child in self.children:
            child.reap()


@contextmanager
def running(config: Config, prepare: Callable[[Config], None] | None = None) -> Iterator[Supervisor]:
    """Start the service. `prepare` is called once Redis is up, and before any request is served."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup ignores it
            signal.signal(number, lambda *_: stopping.set())
    family, address = _address(config)
    with ExitStack() as stack:
        redis = None if config.redis_url else stack.enter_context(closing(EmbeddedRedis(config.data_dir)))
        listener = stack.enter_context(_listen(family, address))
        if redis is not None:
            _start(redis)
            secret_key = config.secret_key or _own_secret_key(config.data_dir)
            config = config.model_copy(update={"redis_url": redis.url, "secret_key": secret_key})
        asyncio.run(_check_redis(config))
        if prepare is not None:
            prepare(config)

        host = f"[{address[0]}]" if family == socket.AF_INET6 else address[0]
        service = Supervisor(f"http://{host}:{listener.getsockname()[1]}", stopping, redis=redis)
        metrics_dir = stack.enter_context(tempfile.TemporaryDirectory(prefix="shelfwise-metrics-"))
        stack.callback(service.stop_children)
        for _ in range(config.workers):
            service.children.append(_Child("worker", config, metrics_dir, (listener.fileno(),)))
        if config.learner:
            service.children.append(_Child("learner", config, metrics_dir))
        _logger.info(
            f"listening: open {service.url} for the console. A first start compiles for a minute or two",
            extra={"url": service.url},
        )
        yield service
    if service.failure:
        raise ShelfwiseError(service.failure)


def _own_secret_key(data_dir: Path) -> str:
    """Return the key that is kept beside the embedded server's files, and never in a backup."""
    path = data_dir / "secret-key"
    if not path.exists():
        with written_atomically(path) as file:
            file.write(secrets.token_hex(32).encode())
    return path.read_text().strip()


def _start(redis: EmbeddedRedis) -> None:
    start_checked(redis)
    _logger.info("started", extra={"role": "redis", "pid": redis.process and redis.process.pid})


def _watch_redis(redis: EmbeddedRedis) -> None:
    """Restart Redis if it has died. Known damage ends the service, since a restart would hide the loss."""
    if redis.process is None or redis.process.poll() is None:
        redis.record_last_seen()
        return
    _logger.error("died", extra={"role": "redis", "status": redis.process.returncode})
    try:
        _start(redis)
    except (Unavailable, OSError) as error:
        _logger.error("Redis did not start again", extra={"cause": str(error)})


def _address(config: Config) -> tuple[socket.AddressFamily, tuple[str, int]]:
    try:
        found = socket.getaddrinfo(config.host, config.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise Invalid(f"--host {config.host} is not an address: {error}") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    is_open = not (config.api_key or config.admin_key or config.allow_no_keys)
    if is_open and not ipaddress.ip_address(address[0]).is_loopback:
        raise Invalid(
            f"listening on {config.host} without keys would let anyone set your prices; "
            "set SHELFWISE_API_KEY and SHELFWISE_ADMIN_KEY, or pass --allow-no-keys"
        )
    return family, (str(address[0]), config.port)


def _listen(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    try:
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise Conflict(f"cannot listen on {address[0]}:{address[1]}: {cause}") from None
    # Connections inherit this. Without it, a body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def _check_redis(config: Config) -> None:
    client = redis_client_for(config)
    try:
        for warning in await client.warnings():
            _logger.warning(warning)
    except Unavailable as error:
        _logger.warning("starting without Redis, and will keep trying", extra={"cause": str(error)})
    finally:
        await client.close()
