"""The one way in which functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from shelfwise.choice.kernel_cache import prepare_cache

Function = TypeVar("Function", bound=Callable[..., Any])

CACHE = prepare_cache()
if CACHE.directory is not None:
    numba.config.CACHE_DIR = str(CACHE.directory)
if CACHE.family is not None:
    numba.config.CPU_NAME, numba.config.CPU_FEATURES = CACHE.family, ""


def _compiled(function: Function, **options: bool) -> Function:
    """With the GIL released. The fast-math flags allow vector code but keep infinities and NaN."""
    arithmetic = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    return cast(
        Function, numba.njit(cache=CACHE.directory is not None, nogil=True, **arithmetic, **options)(function)
    )


def kernel(function: Function) -> Function:
    return _compiled(function, _nrt=True)


def kernel_leaf(function: Function) -> Function:
    """For an inner loop. It can make no array, and so need not count references to those that it is given."""
    return _compiled(function, _nrt=False, forceinline=True)
