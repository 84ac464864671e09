import subprocess
import sys
from pathlib import Path

from loadtest.servers import Shelfwise
from tests.support import laptops


def test_schemathesis_finds_no_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.shelf" = "default"\n"path.item_id" = "a1"\n'
    )
    with Shelfwise(tmp_path, "--redis-timeout", 10) as server:
        server.http.put("/shelves/default", json=laptops()).raise_for_status()
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--seed",
            "1",
        ]
        checks = [
            "--checks",
            "not_a_server_error,response_schema_conformance",
            "--suppress-health-check",
            "all",
        ]
        bounds = ["--max-examples", "25", "--phases", "coverage,fuzzing", "--exclude-method", "DELETE"]
        result = subprocess.run(
            [*command, *checks, *bounds], cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        assert result.returncode == 0, result.stdout[-6000:]
        assert not [line for line in server.logged() if line["level"] == "error"]
