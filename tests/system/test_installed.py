"""The package as users get it: away from the checkout. Dependencies are borrowed, to spare the download."""

import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from loadtest.servers import Shelfwise, clean_environment, eventually
from tests.conftest import ROOT
from tests.shop import Shop
from tests.support import need


def run(*command, cwd, **environment):
    result = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=400, env=clean_environment(**environment)
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("service", "integrations/woocommerce"):
        shutil.copytree(
            ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "x"],
    ):
        run(need("git"), *step, cwd=folder)
    return folder


def install(requirement, folder):
    """Install into a new environment, and return the package's folder."""
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    python = folder / "env/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=folder)
    (next(folder.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(site.getsitepackages())
    )
    package = Path(run(python, "-c", "import shelfwise; print(shelfwise.__file__)", cwd=folder)).parent
    assert package.is_relative_to(folder)
    return package


def files_in(folder, pattern="*"):
    found = (path for path in folder.rglob(pattern) if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in found}


def test_an_install_from_git_has_every_file(source, tmp_path):
    plugin = files_in(source / "integrations/woocommerce")
    linked = {"connectors/woocommerce/wordpress" / path: content for path, content in plugin.items()}
    assert linked
    assert (
        files_in(install(f"git+{source.as_uri()}", tmp_path))
        == files_in(source / "service/shelfwise") | linked
    )


def test_once_a_wheel_is_installed_and_compiled_it_serves_and_learns_without_compiling(source, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, source, cwd=tmp_path)
    install(*tmp_path.glob("*.whl"), tmp_path)
    program = tmp_path / "env/bin/shelfwise"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    if "Nothing was compiled" in run(
        program, "compile", cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "build")
    ):
        pytest.skip("this processor belongs to no family that is compiled for")

    with Shelfwise(tmp_path, program=[program], environment=cache) as server:
        shop = Shop(server, "laptops").put()
        for visit in range(40):
            decision = shop.decide(context={"basket": visit}, item_features={"a1": {"rating": 4}})
            shop.report(decision, decision["offers"][0]["item_id"] if visit % 3 else None)
        eventually(lambda: shop.model()["observations"] == 40)
        paths = ("/", "/static/console.js", "/docs", "/metrics", "/console/laptops", f"{shop.path}/items")
        assert {server.http.get(path).status_code for path in paths} == {200}
    assert files_in(tmp_path / "kernels", "*.nbc").keys() == files_in(tmp_path / "build", "*.nbc").keys()

    demo = run(program, "demo", "--exit", "--customers", "200", "--port", "0", cwd=tmp_path, **cache)
    rows = demo.split("share of the best possible")[1].strip().splitlines()
    assert rows[-1].split()[0] == "200"
