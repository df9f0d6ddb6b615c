"""Reading a job's TOML, and a first look at its tables, before anything is copied or expanded."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError
from rmopt.base.files import read_text
from rmopt.job.free import KeyPath
from rmopt.job.schema import key_of
from rmopt.job.source_tables import DATA_KEYS
from rmopt.parts.values import as_table

_PATH_HINT = "in a Windows path, write / for each \\, or put the path in single quotes"
# "data\new.csv" is valid TOML and Python, but holds a line break.
_GARBLED_FILE_NAME = re.compile(r"[\a\b\t\n\v\f\r].*\.[A-Za-z]\w{0,4}\Z")


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.JOB_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}{_hint(text, error)}", file=path) from None


def _hint(text: str, error: Exception) -> str:
    if set(text) & set("“”"):
        return "; it has curly quotes, where TOML needs straight ones"
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return f"; {_PATH_HINT}" if re.search(r'"[^"]*\\', line) else ""


def screen(tables: Mapping[str, Any]) -> None:
    """Refuse a job that is too large to go through, and file names that backslashes have garbled."""
    count = pixels = 0
    unseen: list[tuple[KeyPath, Any]] = [((), tables)]
    while unseen:
        path, value = unseen.pop()
        value = as_table(value)
        if isinstance(value, str) and _GARBLED_FILE_NAME.search(value[-limits.EXPRESSION_LENGTH :]):
            cause = f"{value!r} holds a control character, since \\ starts an escape; {_PATH_HINT}"
            raise InputError(cause, key_of(path))
        if not isinstance(value, Mapping | list | tuple | range | np.ndarray):
            continue
        size = value.size if isinstance(value, np.ndarray) else len(value)
        if path[:1] == ("slabs",) and any(key in DATA_KEYS for key in path[2:]):  # never expanded
            limits.check(pixels := pixels + size, limits.JOB_PIXELS, "pixels in one job", key_of(path))
        else:
            count += size
        if count > limits.JOB_VALUES:
            limits.check(count, limits.JOB_VALUES, "values in one job", key_of(path))
        if len(path) > limits.EXPRESSION_DEPTH:
            raise InputError(f"is nested past the limit of {limits.EXPRESSION_DEPTH}", key_of(path[:2]))
        if not isinstance(value, np.ndarray):
            entries = value.items() if isinstance(value, Mapping) else enumerate(value)
            unseen += [((*path, key), each) for key, each in entries if type(each) not in (int, float, bool)]
