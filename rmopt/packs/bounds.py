"""The bounds-checked mode of the kernels, which `RMOPT_CHECK_BOUNDS=1` turns on.

A *shadow* holds one byte per pack address, set while that pack is allocated. Every load and store reads
it first. A stray one is counted and sent to a spare pack, and the kernel's caller then raises.
"""

import os
import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir

from rmopt.base.units import Array

ENABLED = os.environ.get("RMOPT_CHECK_BOUNDS", "0") not in ("", "0")
MARGIN = 256 if ENABLED else 0  # unmarked packs on both sides of an allocation
_SHADOW_SIZE = 2**28  # addresses wrap round it every 32 GiB; only the pages in use take memory
_shadow = np.zeros(_SHADOW_SIZE if ENABLED else 0, np.uint8)
_strays = np.zeros(1, np.int64)
_spare = np.zeros(64)


def allow(owner: Array, first: int, count: int) -> None:
    """Mark `count` packs from the address `first` for as long as `owner` lives."""
    places = (first + np.arange(count)) % _SHADOW_SIZE
    _shadow[places] = 1
    weakref.finalize(owner, _shadow.__setitem__, places, 0)


def guarded(builder: Any, where: Any, pack_bytes: int) -> Any:
    """LLVM code for an address that is safe to use: `where` if it is allocated, else the spare pack's."""
    integer, byte = where.type, ir.IntType(8)
    place = builder.add(builder.and_(where, integer(_SHADOW_SIZE - 1)), integer(_shadow.ctypes.data))
    is_stray = builder.icmp_unsigned("==", builder.load(builder.inttoptr(place, byte.as_pointer())), byte(0))
    with builder.if_then(is_stray, likely=False):
        builder.store(integer(1), builder.inttoptr(integer(_strays.ctypes.data), integer.as_pointer()))
    return builder.select(is_stray, integer(_spare.ctypes.data // pack_bytes + 1), where)


def raising(kernel: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(kernel)
    def checked(*arguments: Any) -> Any:
        result = kernel(*arguments)
        if _strays[0]:
            _strays[0] = 0
            raise IndexError(f"the kernel {kernel.__name__} reached outside its memory")
        return result

    return checked
