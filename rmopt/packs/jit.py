"""numba's settings, and a compile cache that works from any install."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rmopt.packs import bounds

F = TypeVar("F", bound=Callable[..., Any])
# No reference counting and no division checks: the kernels allocate nothing and raise nothing.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "boundscheck": bounds.ENABLED,
}
_INLINED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
_CONFIG: Any = numba.config


def helper(function: F) -> F:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INLINED, **_OPTIONS)(function)


@cache
def _cache_folder() -> Path | None:
    """Named after all the kernels' source, since numba itself notices edits in one file only."""
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *here.with_name("evaluator").glob("*.py")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rmopt"
    for root in filter(None, (_CONFIG.CACHE_DIR, here / "__pycache__", user_cache)):
        folder = Path(root) / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def entry_point(function: F) -> F:
    """Compile a kernel that Python calls, once per machine if any folder is writable."""
    if bounds.ENABLED:  # such code holds this process's addresses, so it is never stored
        return cast(F, bounds.raising(numba.njit(**_OPTIONS)(function)))
    folder, users_choice = _cache_folder(), _CONFIG.CACHE_DIR
    _CONFIG.CACHE_DIR = str(folder or "")
    try:
        return numba.njit(cache=folder is not None, **_OPTIONS)(function)
    finally:
        _CONFIG.CACHE_DIR = users_choice
