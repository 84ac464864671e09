"""The package as users get it: away from the checkout. Dependencies are borrowed, to spare the download."""

import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from loadtest.servers import Shelfwise, clean_environment
from tests.api.conftest import Shop
from tests.conftest import ROOT
from tests.support import need


def run(*command, cwd):
    result = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=400, env=clean_environment()
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "service", folder / "service", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "x"],
    ):
        run(need("git"), *step, cwd=folder)
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_serve_and_demo_run_once_installed(source, origin, tmp_path):
    requirement = f"git+{source.as_uri()}"
    if origin == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, source, cwd=tmp_path)
        (requirement,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    python, program = tmp_path / "env/bin/python", tmp_path / "env/bin/shelfwise"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=tmp_path)
    (next(tmp_path.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    assert Path(
        run(python, "-c", "import shelfwise; print(shelfwise.__file__)", cwd=tmp_path)
    ).is_relative_to(tmp_path)

    shares = [
        line
        for line in run(
            program, "demo", "--exit", "--customers", "200", "--port", "0", cwd=tmp_path
        ).splitlines()
        if "%" in line
    ]
    assert shares[-1].split()[0] == "200"
    with Shelfwise(tmp_path, program=[program]) as server:
        assert Shop(server, "laptops").put().shown()
        assert [server.http.get(path).status_code for path in ("/", "/static/console.js", "/docs")] == [
            200
        ] * 3
