"""JSON and CSV that stay what they are in any reader."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmopt.base.files import write_atomic
from rmopt.readers.sources import Inline

if TYPE_CHECKING:
    import pandas as pd


def plain(value: Any) -> Any:
    """JSON's own types: a complex number becomes [re, im], and a number that is not finite becomes null."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Inline):  # one of several choices, known by its place in the job
        return value.key
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
        else cell
    )


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].map(_as_text)
    write_atomic(path, safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n"))
