"""Where compiled kernels are kept, and for which processor they are compiled.

They are ordinarily compiled on first use, for the processor at hand. `shelfwise compile` leaves a set in the
installation that suits a whole family of processors. Any outside that family compiles its own.
"""

import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding

PRECOMPILED = Path(sys.prefix) / "share" / "shelfwise-kernels"
# What x86-64-v3 adds to the first x86-64: nearly every server since 2015 has it.
_X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


_KERNEL = re.compile(r"^@(inline_)?kernel$", re.MULTILINE)
_IMPORT = re.compile(r"^\s*(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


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
    name = source_digest(Path(__file__).parents[1]) + (f"-{family}" if family else "")
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        directory = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "shelfwise") / name
        # numba reads only a cache that it could also write to.
        _copy_atomically(PRECOMPILED / name, directory)
        directory.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return Cache(None, None)
    return Cache(directory, family) if os.access(directory, os.W_OK) else Cache(None, None)


def source_digest(package: Path) -> str:
    """Hash every module that defines a kernel, and every module of the package that those import.

    A kernel holds a copy of each function and constant that it uses, wherever that was defined.
    """
    sources = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path.read_text("utf-8")
        for path in package.rglob("*.py")
    }
    waiting = [module for module, source in sources.items() if _KERNEL.search(source)]
    reached = set[str]()
    while waiting:
        if (module := waiting.pop()) in sources and module not in reached:
            reached.add(module)
            waiting += _imported_by(sources[module])
    return hashlib.sha256("\0".join(sources[module] for module in sorted(reached)).encode()).hexdigest()[:16]


def _imported_by(source: str) -> Iterator[str]:
    """Yield every dotted name that may be an imported module. Parsing the source would slow each start."""
    for module, names in _IMPORT.findall(source):
        yield module
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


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
