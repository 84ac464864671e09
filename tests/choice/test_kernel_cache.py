import os
import shutil
import subprocess
import sys

import pytest

from loadtest.servers import clean_environment
from shelfwise.choice import kernel_cache
from shelfwise.choice.kernel_cache import prepare_cache
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("machine", "lacks", "family"),
    [("x86_64", "avx512f", "x86-64-v3"), ("x86_64", "avx2", None), ("aarch64", "avx2", "generic")],
)
def test_precompiled_kernels_are_taken_only_by_a_processor_that_can_run_them(
    tmp_path, monkeypatch, machine, lacks, family
):
    features = dict.fromkeys([*kernel_cache._X86_64_V3.split(), "avx512f"], True) | {lacks: False}
    monkeypatch.setattr(kernel_cache, "PRECOMPILED", tmp_path / "installed")
    monkeypatch.setattr(kernel_cache.platform, "machine", lambda: machine)
    monkeypatch.setattr(kernel_cache.binding, "get_host_cpu_features", lambda: features)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    digest = prepare_cache().directory.name
    for each in ("x86-64-v3", "generic"):
        (tmp_path / "installed" / f"{digest}-{each}").mkdir(parents=True)
        (tmp_path / "installed" / f"{digest}-{each}" / f"{each}.nbi").touch()

    cache = prepare_cache()
    assert cache.family == family
    assert [path.stem for path in cache.directory.iterdir()] == ([family] if family else [])


@pytest.fixture
def package(tmp_path):
    source = ROOT / "service/shelfwise"
    return shutil.copytree(source, tmp_path / "shelfwise", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_cached_kernel_follows_a_constant_that_is_changed_in_another_file(package):
    program = """
import numpy as np
from shelfwise.choice.slot_assignment import last_of_full_group
from tests.support import random_items
print(last_of_full_group(random_items(np.random.default_rng(0)), np.arange(2), 0, 0))
"""

    def answer():
        folders = {
            "PYTHONPATH": f"{package.parent}{os.pathsep}{ROOT}",
            "NUMBA_CACHE_DIR": str(package.parent / "cache"),
        }
        return int(
            subprocess.check_output([sys.executable, "-B", "-c", program], env=clean_environment(**folders))
        )

    assert answer() == -1
    assert list((package.parent / "cache").rglob("*last_of_full_group*.nbi"))
    arrays = package / "choice/arrays.py"
    arrays.write_text(arrays.read_text().replace("ABSENT = -1", "ABSENT = -7"))
    assert answer() == -7


@pytest.mark.parametrize(
    ("module", "is_compiled_in"),
    [
        ("catalog/outcomes.py", True),
        ("catalog/encoding/labels.py", True),  # imported as `from package import module`
        ("catalog/fields.py", True),
        ("choice/compilation.py", True),
        ("api/app.py", False),
    ],
)
def test_only_an_edit_that_can_reach_a_kernel_changes_the_cache(package, module, is_compiled_in):
    before = kernel_cache.source_digest(package)
    with (package / module).open("a") as file:
        file.write("EDITED = 1\n")
    assert (kernel_cache.source_digest(package) != before) == is_compiled_in
