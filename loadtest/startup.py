"""The Dockerfile's steps in a clean environment, and what they leave: python -m loadtest.startup

It needs `valgrind` and `qemu-x86_64` to try other processors.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from loadtest.servers import Shelfwise, clean_environment
from loadtest.tables import header, row

ROOT = Path(__file__).parents[1]
ROUNDS = 3
# One within the family that is compiled for, and one older. QEMU 7.2 gets some of AVX2's gathers wrong.
EMULATORS = {"AVX2, no AVX-512": "valgrind -q --tool=none", "no AVX": "qemu-x86_64 -cpu Nehalem"}
_RECOMMEND = "recommend examples/history.csv --catalog examples/catalog.csv --max-items 3 --json"


def _run(*command: object, cache: Path) -> str:
    environment = clean_environment(NUMBA_CACHE_DIR=str(cache), OPENBLAS_CORETYPE="")
    words = [str(each) for each in command]
    return subprocess.run(
        words, cwd=ROOT, env=environment, check=True, capture_output=True, text=True, timeout=1_800
    ).stdout


def _seconds_to_ready(directory: Path, program: Path, cache: Path) -> float:
    started = time.monotonic()
    with Shelfwise(directory, program=[program], environment={"NUMBA_CACHE_DIR": str(cache)}):
        return time.monotonic() - started


def starts(directory: Path, program: Path) -> None:
    pairs = [
        [_seconds_to_ready(directory / "serving", program, directory / f"cache-{turn}") for _ in range(2)]
        for turn in range(ROUNDS)
    ]
    header("seconds until ready", "first start", "warm cache", "ratio")
    medians = (f"{statistics.median(side):.1f}" for side in zip(*pairs, strict=True))
    row("", *medians, f"{statistics.median(first / warm for first, warm in pairs):.2f}")


def processors(directory: Path, python: Path) -> None:
    def recommended(name: str, *emulator: str) -> dict:
        command = *emulator, python, "-m", "shelfwise", *_RECOMMEND.split()
        return json.loads(_run(*command, cache=directory / name))["pessimistic"]

    native = recommended("native")
    header("emulated processor", "took the image's kernels", "same offer", "relative error of its value")
    for name, emulator in EMULATORS.items():
        found = recommended(name, *emulator.split())
        is_precompiled = any((directory / name).glob("*-x86-64-v3"))
        error = abs(found["expected"] / native["expected"] - 1)
        row(name, is_precompiled, found["offers"] == native["offers"], f"{error:.0e}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "image/bin"
        building = folder / "building"
        _run(sys.executable, "-m", "venv", programs.parent, cache=building)
        _run(
            programs / "pip",
            "install",
            "--no-cache-dir",
            "-c",
            "constraints.txt",
            ".[portable]",
            cache=building,
        )
        _run(programs / "shelfwise", "compile", cache=building)
        shutil.rmtree(building)
        starts(folder, programs / "shelfwise")
        if all(shutil.which(emulator.split()[0]) for emulator in EMULATORS.values()):
            processors(folder, programs / "python")
