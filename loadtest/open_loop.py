"""An open-loop load generator: requests arrive at random, whether or not earlier ones have been answered.

A generator that waits for each answer sends least when the server is slowest, and so hides the slow tail.
Here a request's latency runs from the moment at which it was due.
"""

import gc
import select
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

_CONNECTIONS = 512
_PATIENCE_SECONDS = 30
_HEAD = b"POST %b HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n"

# This gives a request's path and body, from its number and the body of the latest answer.
NextRequest = Callable[[int, bytes], tuple[bytes, bytes]]


def arrivals(per_second: float, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the times of a Poisson process."""
    return np.sort(rng.uniform(0, seconds, rng.poisson(per_second * seconds)))


def latencies(port: int, due: np.ndarray, next_request: NextRequest) -> np.ndarray:
    """Send a request at each of these times, and return the seconds until each was answered.

    A request that is refused, or answered without being recorded, has an infinite latency.
    """
    with ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(_CONNECTIONS)
        ]
        gc.disable()  # a pause here would be charged to the server
        stack.callback(gc.enable)
        return _send(idle, (due + time.perf_counter() + 0.2).tolist(), next_request)


def _send(idle: list[socket.socket], due: list[float], next_request: NextRequest) -> np.ndarray:
    found = np.empty(len(due))
    waiting: dict[socket.socket, tuple[int, bytearray]] = {}
    sent = 0
    latest = b""
    while sent < len(due) or waiting:
        can_send = sent < len(due) and idle
        pause = max(due[sent] - time.perf_counter(), 0) if can_send else _PATIENCE_SECONDS
        readable = select.select(waiting, [], [], pause)[0]
        if not readable and not can_send:
            raise TimeoutError(f"{len(waiting)} requests were not answered")
        for connection in readable:
            number, received = waiting[connection]
            if (body := _read_answer(connection, received)) is not None:
                is_served = received.startswith(b"HTTP/1.1 200") and b'"degraded":true' not in body
                found[number] = time.perf_counter() - due[number] if is_served else np.inf
                latest = body if is_served else b""
                del waiting[connection]
                idle.append(connection)
        while sent < len(due) and idle and due[sent] <= time.perf_counter():
            path, body = next_request(sent, latest)
            connection = idle.pop()
            connection.sendall(_HEAD % (path, len(body)) + body)
            waiting[connection] = sent, bytearray()
            sent += 1
    return found


def _read_answer(connection: socket.socket, received: bytearray) -> bytes | None:
    """Add what has arrived, and return the answer's body once it is whole."""
    if not (data := connection.recv(2**16)):
        raise ConnectionError("the server closed a connection")
    received += data
    head, is_whole, body = bytes(received).partition(b"\r\n\r\n")
    if not is_whole or len(body) < int(head.lower().split(b"content-length: ")[1].split(b"\r")[0]):
        return None
    if not head.startswith((b"HTTP/1.1 200", b"HTTP/1.1 503")):
        raise RuntimeError(f"a request failed: {bytes(received)!r}")
    return body
