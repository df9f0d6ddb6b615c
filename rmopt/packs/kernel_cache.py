"""Compiled kernels on disk. A damaged one is compiled again and replaced.

numba's own cache has no checksum: a file cut short stops every run, and a changed byte is run as code.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_PACKS = Path(__file__).parent
_SEAL_BYTES = 32
_CONFIG: Any = numba.config


@cache
def _folder_for(package: Path) -> Path | None:
    """The first writable one. It is named after all the source that the package's kernels can inline."""
    sources = [path for each in dict.fromkeys((_PACKS, package)) for path in sorted(each.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "rmopt"
    for root in filter(None, (_CONFIG.CACHE_DIR, _PACKS / "__pycache__", user_cache)):
        folder = Path(root) / f"kernels-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _seal(path: Path, code: bytes) -> bytes:
    """With the file's name, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()


class KernelCache(NullCache):
    """numba's interface to one function's cache. Each signature has a file: a checksum, then the code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @property
    def cache_path(self) -> Path | None:
        return _folder_for(Path(inspect.getfile(self._function)).parent)

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        """Machines with other processors or versions may share the folder, as on a cluster."""
        versions = sys.implementation.cache_tag, numba.__version__, str(_CONFIG.OPT)
        key = repr((self._function.__module__, signature, codegen.magic_tuple(), versions))
        name = f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"
        return self.cache_path and self.cache_path / name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """None makes numba compile the kernel, and then save it."""
        target_context.refresh()
        if (path := self._file(sig, target_context.codegen())) is None:
            return None
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        if seal != _seal(path, code):
            return None
        return CompileResult._rebuild(target_context, *pickle.loads(code))

    def save_overload(self, sig: Any, cres: Any) -> None:
        path = self._file(sig, cres.codegen)
        if path is None or cres.library.has_dynamic_globals:  # such code holds this process's addresses
            return
        code = dumps(cres._reduce())
        with suppress(OSError):  # a full disk costs only another compilation, and half a file fails its seal
            path.unlink(missing_ok=True)
            path.write_bytes(_seal(path, code) + code)
