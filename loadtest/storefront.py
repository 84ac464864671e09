"""Runs the locust storefront against a server of its own: python -m loadtest.storefront"""

import subprocess
import sys
import tempfile
from pathlib import Path

from loadtest.servers import Shelfwise
from loadtest.throughput import trained_shelf

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, Shelfwise(Path(directory)) as server:
        trained_shelf(server, "store")
        before = server.stats("store")["revenue"]
        # As a subprocess, because locust patches the standard library when it is imported.
        command = [
            sys.executable,
            "-m",
            "locust",
            "-f",
            Path(__file__).with_name("locustfile.py"),
            "--host",
            server.url,
        ]
        bounds = [
            "--headless",
            "--users",
            "32",
            "--spawn-rate",
            "32",
            "--run-time",
            "15s",
            "--stop-timeout",
            "5",
        ]
        subprocess.run([*command, *bounds, "--only-summary"], check=True, timeout=300)
        print(f"Shelfwise counted {server.stats('store')['revenue'] - before:.2f}.")
