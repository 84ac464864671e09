"""The docs' commands and examples, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from loadtest.servers import Shelfwise, clean_environment, free_port
from shelfwise.catalog.settings import Settings
from shelfwise.config import Config
from tests.conftest import ROOT
from tests.shop import Shop
from tests.support import need

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These start servers, install things or run for minutes; other tests and the Makefile's targets cover them.
NOT_RUN = re.compile(
    r"^(make|docker|kubectl|pip|deploy/|\.ci/|source|python -m|shelfwise (serve|learn|demo))", re.M
)


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.S)
    return "\n".join(block for block in blocks if not NOT_RUN.search(block))


def test_every_short_command_works(tmp_path):
    need("curl")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    flags = re.search(r'make serve ARGS="(.*)"', PAGES[0].read_text())[1].replace(
        "examples/", f"{ROOT}/examples/"
    )
    with Shelfwise(tmp_path, "--redis-timeout", 10, *flags.split()) as server:
        (tmp_path / "shelfwise-data").symlink_to(server.data_dir)
        (tmp_path / ".curlrc").write_text('fail-with-body\nnoproxy = "*"\n')
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = clean_environment(PATH=path, CURL_HOME=str(tmp_path))
        script = "\n".join(map(commands_of, PAGES)).replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
        result = subprocess.run(
            ["bash", "-euxo", "pipefail", "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout[-1000:] + result.stderr[-2000:]
        assert server.stats("coffee")["net_revenue"] == 24.98
        assert server.stats("cart")["shop"]["orders"] == 2


def test_every_source_file_that_the_docs_name_exists():
    files = [path.as_posix() for top in ("service", "tests") for path in (ROOT / top).rglob("*.py")]
    named = {name for page in PAGES for name in re.findall(r"`([\w/]+\.py)`", page.read_text())}
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


@pytest.mark.parametrize("example", ["storefront.py", "storefront.mjs"])
def test_the_storefront_examples_buy_and_fall_back(server, example):
    shop = Shop(server, "default").put(pricing="posted")
    before = shop.stats()
    command = [sys.executable if example.endswith(".py") else need("node"), ROOT / "examples" / example]
    for url, expected in (
        (server.url, "recorded"),
        (f"http://127.0.0.1:{free_port()}", "the shop's own offer"),
    ):
        environment = clean_environment(SHELFWISE_URL=url, no_proxy="*")
        assert (
            expected
            in subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
        )
    assert shop.stats()["purchases"] == before["purchases"] + 1
    assert shop.stats()["shop"]["refunded"] > before["shop"]["refunded"]


def test_links_lead_somewhere_and_every_setting_is_documented():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert not anchor or anchor in anchors, f"{page.name}: {target}#{anchor}"
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in Settings.model_fields if f"`{name}`" not in text] == []
    assert [
        name
        for name in Config.model_fields
        if name.replace("_", "-") not in text and name.upper() not in text
    ] == []
