"""Where compiled kernels are kept, and for which processor they are compiled.

They are ordinarily compiled on first use, for the processor at hand. `shelfwise compile` leaves a set in the
installation that suits a whole family of processors. Any outside that family compiles its own.
"""

import hashlib
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding

PRECOMPILED = Path(sys.prefix) / "share" / "shelfwise-kernels"
# What x86-64-v3 adds to the first x86-64: nearly every server since 2015 has it.
_X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


class Cache(NamedTuple):
    """This says where compiled kernels are kept, and which processors they suit."""

    directory: Path | None  # None if nowhere is writable
    family: str | None  # None for the processor at hand


def processor_family(machine: str, features: Mapping[str, bool]) -> str | None:
    """Return LLVM's name for the family of this processor, or None if it is in no precompiled family."""
    if machine in ("aarch64", "arm64"):
        return "generic"
    return "x86-64-v3" if all(map(features.get, _X86_64_V3.split())) else None


def prepare_cache() -> Cache:
    """Create the cache folder. It is named after the source, because numba misses edits in other files."""
    family = None
    if PRECOMPILED.is_dir() and "NUMBA_CPU_NAME" not in os.environ:
        with suppress(RuntimeError):  # LLVM cannot tell the features on every system
            family = processor_family(platform.machine(), binding.get_host_cpu_features())
    name = _source_digest() + (f"-{family}" if family else "")
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        directory = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "shelfwise") / name
        # numba reads only a cache that it could also write to.
        _copy_atomically(PRECOMPILED / name, directory)
        directory.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return Cache(None, None)
    return Cache(directory, family) if os.access(directory, os.W_OK) else Cache(None, None)


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"\n@kernel" in source or path.name == "compilation.py":
            digest.update(source)
    return digest.hexdigest()[:16]


def _copy_atomically(source: Path, target: Path) -> None:
    """Copy the precompiled kernels in one step, because several processes start at once."""
    if target.exists() or not source.is_dir():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as draft:
        for path in source.rglob("*.nb?"):
            copy = Path(draft, "kernels", path.relative_to(source))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        with suppress(OSError):  # another process was first
            Path(draft, "kernels").rename(target)
