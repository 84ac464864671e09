"""A managed Redis's primary endpoint: new connections go to the primary, and old ones stay where they are."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from loadtest.servers import RedisServer, eventually, free_port


@dataclass
class Endpoint:
    port: int
    primary: RedisServer
    replica: RedisServer

    @property
    def url(self) -> str:
        return f"redis://127.0.0.1:{self.port}"

    def switch(self) -> None:
        """Carry out a planned failover, which loses no write."""
        eventually(lambda: self.primary.client.info().get("slave0", {}).get("state") == "online")
        self.primary.client.execute_command("FAILOVER", "TO", "127.0.0.1", self.replica.port)
        eventually(lambda: self.replica.client.info()["role"] == "master")
        self.primary, self.replica = self.replica, self.primary

    async def forward_until(self, stopping: threading.Event) -> None:
        async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                while data := await reader.read(2**16):
                    writer.write(data)
                    await writer.drain()
            finally:
                writer.close()

        async def join(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with suppress(OSError, asyncio.CancelledError):
                answers, commands = await asyncio.open_connection("127.0.0.1", self.primary.port)
                await asyncio.gather(copy(reader, commands), copy(answers, writer))
            writer.close()

        server = await asyncio.start_server(join, "127.0.0.1", self.port)
        await asyncio.to_thread(stopping.wait)
        server.close()


@contextmanager
def endpoint(directory: Path) -> Iterator[Endpoint]:
    with (
        RedisServer(directory / "first") as first,
        RedisServer(directory / "second", f"replicaof 127.0.0.1 {first.port}") as second,
    ):
        front = Endpoint(free_port(), first, second)
        stopping = threading.Event()
        thread = threading.Thread(target=asyncio.run, args=[front.forward_until(stopping)])
        thread.start()
        try:
            eventually(lambda: socket.create_connection(("127.0.0.1", front.port))).close()
            eventually(lambda: second.client.info()["master_link_status"] == "up")
            yield front
        finally:
            stopping.set()
            thread.join()
