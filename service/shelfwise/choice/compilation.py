"""The one way in which functions are compiled."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_directory() -> Path | None:
    """A writable folder named after the kernels' source, as numba misses edits to callees in other files."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        directory = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "shelfwise")
        directory /= digest.hexdigest()[:16]
        directory.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return directory if os.access(directory, os.W_OK) else None


_CACHE = _cache_directory()
if _CACHE is not None:
    numba.config.CACHE_DIR = str(_CACHE)


def _compiled(function: Function, **options: bool) -> Function:
    """With the GIL released. The fast-math flags allow vector code but keep infinities and NaN."""
    arithmetic = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, numba.njit(cache=_CACHE is not None, nogil=True, **arithmetic, **options)(function))


def kernel(function: Function) -> Function:
    return _compiled(function, _nrt=True)


def kernel_leaf(function: Function) -> Function:
    """For an inner loop. It can make no array, and so need not count references to those that it is given."""
    return _compiled(function, _nrt=False, forceinline=True)
