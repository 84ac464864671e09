import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from loadtest.open_loop import latencies


class OneAtATime(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    lock = threading.Lock()

    def do_POST(self):
        seconds = float(self.rfile.read(int(self.headers["Content-Length"])))
        with self.lock:
            time.sleep(seconds)
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}")


class Server(ThreadingHTTPServer):
    request_queue_size = 1_024


def test_a_stall_is_charged_to_every_request_that_falls_due_during_it():
    due = np.array([0, 0.6, 0.7, 0.8])
    with Server(("127.0.0.1", 0), OneAtATime) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            found = latencies(server.server_port, due, lambda number, _: (b"/", b"0" if number else b"1"))
        finally:
            server.shutdown()
    assert (found >= 1 - due).all()
