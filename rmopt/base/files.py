"""Reading users' files, and writing ours so that a reader never sees half of one."""

import codecs
import io
import json
import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, StorageError
from rmopt.base.units import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = limits.FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", file=path) from None
    if len(data) > most:
        raise InputError(f"is past the size limit of {most // 2**20} MiB", file=path)
    return data


def read_text(path: Path, most: int = limits.FILE_BYTES) -> str:
    """A user's text file, whatever its encoding, with `\\n` line ends."""
    data = read_bytes(path, most)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 < len(filled := data.rstrip(b"\x00")) // 4 < filled.count(0):
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and units are ASCII but for µ, which Windows and Mac code pages all put at 0xB5.
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    # Some instruments pad their lines with NUL. Beside other control bytes or amid digits, it is no padding.
    if "\x00" in text and re.search(r"[\x01-\x08\x0e-\x19]|\d\x00{2,}\d", text):
        raise InputError("is not a text file, or is damaged; save it as CSV or plain text", file=path)
    return text.replace("\x00", "").replace("\r\n", "\n").replace("\r", "\n")


def write_atomic(path: Path, data: bytes | str) -> None:
    """Write beside `path`, flush to the disk, then rename."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as stream:
            stream.write(data.encode() if isinstance(data, str) else data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def check_version(path: Path, kind: str, found: int, supported: int) -> None:
    if found > supported:
        raise InputError(
            f"this {kind} has format version {found}, and this rmopt reads up to {supported}; upgrade rmopt",
            "format_version",
            path,
        )


def save_archive(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """A versioned `.npz` of plain arrays and one JSON header: opening it runs no code."""
    text = json.dumps({"format": f"rmopt {kind}", "format_version": version, **header})
    # `savez` would pickle these, and has no `allow_pickle` before NumPy 2.2.
    if any(np.asarray(each).dtype.hasobject for each in arrays.values()):
        raise ValueError("an archive holds no arrays of objects")
    buffer = io.BytesIO()
    np.savez(buffer, header=np.array(text), **arrays)  # type: ignore[arg-type]
    write_atomic(path, buffer.getvalue())


def load_archive(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            limits.check_memory(sum(each.file_size for each in archive.zip.infolist()), "unpacking it", "")
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        found_kind, found_version = header["format"], int(header["format_version"])
    except Exception as error:  # damaged bytes surface as almost any exception of zipfile or NumPy
        raise InputError(f"is not a readable rmopt {kind} ({error})", file=path) from None
    if found_kind != f"rmopt {kind}":
        raise InputError(f"holds {found_kind!r}, not an rmopt {kind}", file=path)
    check_version(path, kind, found_version, version)
    return header, arrays
