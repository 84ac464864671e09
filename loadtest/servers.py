"""Real servers on loopback, started for one test or drill and ended by their own process ids."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

Value = TypeVar("Value")

SLOTS_PER_NODE = 5_462  # in a Cluster of three


def eventually(condition: Callable[[], Value], seconds: float = 30) -> Value:
    """Return the condition's first true value.

    A broken connection or a 503 counts as "not yet". Any other HTTP error is raised at once.
    """
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except httpx.HTTPStatusError as error:
            if error.response.status_code != 503:
                raise
        except (httpx.TransportError, RedisError, OSError):
            pass
        time.sleep(0.05)
    code = condition.__code__
    raise TimeoutError(f"still not true after {seconds} s: {code.co_filename}:{code.co_firstlineno}")


def _fail_on_internal_error(response: httpx.Response) -> None:
    """Raise on a 500, so that a condition which only checks `is_success` cannot wait one out."""
    if response.status_code == 500:
        response.raise_for_status()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def clean_environment(**extra: str) -> dict[str, str]:
    """Return the environment without SHELFWISE_ variables.

    No test can then write to a developer's own Redis.
    """
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith("SHELFWISE_")},
        **extra,
    }


class Process:
    def __init__(self, command: Sequence[Any], log: Path, environment: dict[str, str] | None = None) -> None:
        self.command = [str(part) for part in command]
        self.log = log
        self.environment = environment or {}
        log.parent.mkdir(parents=True, exist_ok=True)
        self.launch()

    def launch(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.log.parent,
                env=clean_environment(**self.environment),
                start_new_session=True,  # as a service has; Linux shares processor time by session
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        try:
            self.process.wait(25)
        except subprocess.TimeoutExpired:
            self.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()


class Shelfwise(Process):
    """This runs `shelfwise serve`, with its own Redis unless the flags name one."""

    def __init__(
        self,
        directory: Path,
        *flags: Any,
        environment: dict[str, str] | None = None,
        program: Sequence[Any] = (),
    ) -> None:
        self.port = free_port()
        self.data_dir = directory / "data"
        self.url = f"http://127.0.0.1:{self.port}"
        command = [*(program or [sys.executable, "-m", "shelfwise"]), "serve", "--port", self.port]
        super().__init__(
            [*command, "--data-dir", self.data_dir, *flags], directory / "serve.log", environment
        )
        key = self.environment.get("SHELFWISE_ADMIN_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(
            base_url=self.url,
            headers=headers,
            timeout=120,
            trust_env=False,
            event_hooks={"response": [_fail_on_internal_error]},
        )

    def ready(self) -> Self:
        def answers() -> bool:
            if self.process.poll() is not None:
                raise RuntimeError(f"the server ended:\n{self.log.read_text()}")
            return self.http.get("/readyz", timeout=2).is_success

        eventually(answers, 240)
        return self

    def __enter__(self) -> Self:
        try:
            return self.ready()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *error: object) -> None:
        self.http.close()
        self.stop()

    def logged(self, containing: str = "", start: int = 0) -> list[dict[str, Any]]:
        """Return the complete log lines that contain this text, from this byte of the log on."""
        with self.log.open("rb") as log:
            log.seek(start)
            lines = log.read().decode(errors="replace").split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and containing in line]

    def pids(self, role: str) -> list[int]:
        return [line["pid"] for line in self.logged('"started"') if line["role"] == role]

    def stats(self, shelf: str) -> dict[str, Any]:
        return self.http.get(f"/shelves/{shelf}/stats").raise_for_status().json()

    def model(self, shelf: str) -> dict[str, Any]:
        return self.http.get(f"/shelves/{shelf}/model").raise_for_status().json()


def learner(directory: Path, redis_url: str) -> Process:
    return Process(
        [sys.executable, "-m", "shelfwise", "learn", "--redis-url", redis_url], directory / "learn.log"
    )


def has_redis() -> bool:
    return shutil.which("redis-server") is not None


def make_certificate(directory: Path, name: str = "IP:127.0.0.1") -> Path:
    """Write one self-signed file that is the key, the certificate and the authority."""
    path = directory / "tls.pem"
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName={name}"]
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-keyout",
        "-",
        "-days",
        "1",
        *subject,
    ]
    path.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    return path


class RedisServer(Process):
    """This runs the system's redis-server, syncing every write."""

    def __init__(
        self,
        directory: Path,
        *settings: str,
        password: str | None = None,
        certificate: Path | None = None,
        sentinel: bool = False,
    ) -> None:
        self.port = free_port()
        lines = ["bind 127.0.0.1", f"port {self.port}"]
        if not sentinel:
            lines += ["appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"]
            lines += [f'masterauth "{password}"'] if password else []
        lines += settings
        if password:
            lines.append(f'requirepass "{password}"')
        if certificate:
            lines += ["port 0", f"tls-port {self.port}", "tls-auth-clients no", "tls-replication yes"]
            lines += [f'tls-{name}-file "{certificate}"' for name in ("cert", "key", "ca-cert")]
            lines += [] if sentinel else ["tls-cluster yes"]
        directory.mkdir(parents=True)
        (directory / "redis.conf").write_text("\n".join(lines) + "\n")
        super().__init__(
            ["redis-sentinel" if sentinel else "redis-server", "redis.conf"], directory / "redis.log"
        )
        tls = (
            {"ssl": True, "ssl_ca_certs": str(certificate), "ssl_check_hostname": False}
            if certificate
            else {}
        )
        self.client: Any = Redis(
            "127.0.0.1",
            self.port,
            password=password,
            socket_timeout=10,
            retry=Retry(NoBackoff(), 1),
            protocol=2,
            **tls,
        )
        self.url = _url("", [self], "", password, certificate)
        try:
            eventually(lambda: self.client.ping())
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *error: object) -> None:
        self.client.close()
        self.stop()


def _url(
    kind: str, servers: Sequence[RedisServer], path: str, password: str | None, certificate: Path | None
) -> str:
    hosts = ",".join(f"127.0.0.1:{server.port}" for server in servers)
    query = [f"ssl_ca_certs={certificate}"] if certificate else []
    query += [f"sentinel_password={password}"] if password and kind == "+sentinel" else []
    credentials = f":{password}@" if password else ""
    return f"{'rediss' if certificate else 'redis'}{kind}://{credentials}{hosts}{path}?{'&'.join(query)}"


@contextmanager
def sentinel_group(
    directory: Path, password: str | None = None, certificate: Path | None = None
) -> Iterator[tuple[str, list[RedisServer], list[RedisServer]]]:
    """Start a master, two replicas and three Sentinels.

    Yield the URL, the servers (master first) and the Sentinels.
    """
    with ExitStack() as stack:

        def start(name: str, *settings: str, sentinel: bool = False) -> RedisServer:
            server = RedisServer(
                directory / name, *settings, password=password, certificate=certificate, sentinel=sentinel
            )
            return stack.enter_context(server)

        master = start("master")
        replicas = [start(f"replica-{index}", f"replicaof 127.0.0.1 {master.port}") for index in range(2)]
        eventually(lambda: all(each.client.info()["master_link_status"] == "up" for each in replicas))
        watching = [
            f"sentinel monitor shop 127.0.0.1 {master.port} 2",
            "sentinel down-after-milliseconds shop 1000",
            "sentinel failover-timeout shop 3000",
            *([f"sentinel auth-pass shop {password}"] if password else []),
        ]
        sentinels = [start(f"sentinel-{index}", *watching, sentinel=True) for index in range(3)]
        for each in sentinels:
            ask = partial(each.client.sentinel_master, "shop")
            eventually(lambda ask=ask: ask()["num-other-sentinels"] == ask()["num-slaves"] == 2)
        yield _url("+sentinel", sentinels, "/shop", password, certificate), [master, *replicas], sentinels


@contextmanager
def cluster(
    directory: Path, password: str | None = None, certificate: Path | None = None, extra: Sequence[str] = ()
) -> Iterator[tuple[str, list[RedisServer]]]:
    """Start three masters, each with a third of the slots."""
    with ExitStack() as stack:
        nodes = []
        buses = []
        for index in range(3):
            buses.append(free_port())
            settings = "cluster-enabled yes", f"cluster-port {buses[-1]}", *extra
            node = RedisServer(
                directory / f"node-{index}", *settings, password=password, certificate=certificate
            )
            nodes.append(stack.enter_context(node))
            node.client.execute_command(
                "CLUSTER",
                "ADDSLOTSRANGE",
                index * SLOTS_PER_NODE,
                min((index + 1) * SLOTS_PER_NODE - 1, 16383),
            )
            node.client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
            node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        eventually(
            lambda: all(
                b"cluster_state:ok" in node.client.execute_command("CLUSTER", "INFO") for node in nodes
            )
        )
        yield _url("+cluster", nodes, "", password, certificate), nodes


def move_slot(nodes: Sequence[RedisServer], key: str, pause: float = 0.0) -> None:
    """Reshard the key's slot to the next node, one key at a time. The nodes must have no password."""
    slot = nodes[0].client.execute_command("CLUSTER", "KEYSLOT", key)
    source = next(node for node in nodes if node.client.execute_command("CLUSTER", "COUNTKEYSINSLOT", slot))
    target = nodes[(nodes.index(source) + 1) % len(nodes)]
    source_id, target_id = (node.client.execute_command("CLUSTER", "MYID") for node in (source, target))
    target.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    while keys := source.client.execute_command("CLUSTER", "GETKEYSINSLOT", slot, 1):
        source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
        time.sleep(pause)
    for node in (target, source, *nodes):
        node.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
