import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from loadtest.open_loop import latencies


class Stalling(BaseHTTPRequestHandler):
    """No request is answered until the slow one is done, in whatever order their threads start."""

    protocol_version = "HTTP/1.1"
    stall_ended = threading.Event()

    def do_POST(self):
        if seconds := float(self.rfile.read(int(self.headers["Content-Length"]))):
            time.sleep(seconds)
            self.stall_ended.set()
        self.stall_ended.wait(30)
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}")


class Server(ThreadingHTTPServer):
    request_queue_size = 1_024


def test_a_stall_is_charged_to_every_request_that_falls_due_during_it():
    due = np.array([0, 0.6, 0.7, 0.8])
    with Server(("127.0.0.1", 0), Stalling) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            found = latencies(server.server_port, due, lambda number, _: (b"/", b"0" if number else b"1"))
        finally:
            server.shutdown()
    assert (found >= 1 - due).all()
