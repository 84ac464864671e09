"""The decorators that compile every kernel, with the same flags and the same cache."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from shelfwise.choice.kernel_cache import prepare_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS: list[Any] = []
CACHE = prepare_cache()
if CACHE.directory is not None:
    numba.config.CACHE_DIR = str(CACHE.directory)
if CACHE.family is not None:
    numba.config.CPU_NAME = CACHE.family
    numba.config.CPU_FEATURES = ""


def _compiled(function: Function, **options: bool) -> Function:
    """Compile a function that releases the GIL.

    The fast-math flags allow vector code but keep infinities and NaN.
    """
    # "reassoc" may reorder a sum and so lose a guard such as `+ 1e-300`. Write `max` or a branch instead.
    arithmetic = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    _KERNELS.append(
        numba.njit(cache=CACHE.directory is not None, nogil=True, **arithmetic, **options)(function)
    )
    return cast(Function, _KERNELS[-1])


def compiled_share() -> float:
    """Return the share of the imported kernels that this process has compiled or loaded so far."""
    return sum(bool(each.overloads) for each in _KERNELS) / len(_KERNELS)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compiled(function, _nrt=True)


def inline_kernel(function: Function) -> Function:
    """Compile a function for an inner loop. It is inlined, and cannot allocate arrays or count references."""
    return _compiled(function, _nrt=False, forceinline=True)
