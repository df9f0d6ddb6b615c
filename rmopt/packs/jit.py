"""numba's settings for the kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import cpu_target

from rmopt.packs import bounds
from rmopt.packs.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
# AVX-512's registers hold sixteen packs, and those of other processors four at most.
HAS_WIDE_REGISTERS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# No reference counting and no division checks: the kernels allocate nothing and raise nothing.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "boundscheck": bounds.ENABLED,
}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


def helper(function: F) -> F:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INLINED, **_OPTIONS)(function)


def entry_point(function: F) -> F:
    """Compile a kernel that Python calls, once per machine if any folder is writable."""
    kernel: Any = numba.njit(**_OPTIONS)(function)
    if bounds.ENABLED:  # such code holds this process's addresses, so it is never stored
        return cast(F, bounds.raising(kernel))
    kernel._cache = KernelCache(function)
    return cast(F, kernel)
