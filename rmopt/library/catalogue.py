"""What a library holds, as a table."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmopt.base.errors import InputError, RmoptError, suggest, warn
from rmopt.library import entry
from rmopt.resonance.rational import quality

_LEADING = ["key", "slab", "re_mev", "im_mev", "q"]


def read_catalogue(paths: Iterable[Path]) -> pd.DataFrame:
    """One row per resonance, with its entry's geometry. An entry with no resonance has one row, of NaNs."""
    rows = []
    for path in paths:
        try:
            entry.verify(data := path.read_bytes(), path)
        except (RmoptError, OSError) as error:
            warn(f"{error}; left out of the catalogue")
            continue
        header, values = entry.read_header(data)
        row = {"key": header["key"], **header["summary"], "megabytes": len(data) / 1e6}
        row.setdefault("kept_harmonics", row["harmonics"])  # release 0.1.0 kept them all
        for value in values if len(values) else [complex(np.nan, np.nan)]:
            rows.append(row | {"re_mev": value.real, "im_mev": value.imag, "q": float(quality(value))})
    frame = pd.DataFrame(rows, columns=None if rows else _LEADING)
    geometry = [name for name in frame if name.startswith("layer")]
    frame = frame[list(dict.fromkeys([*_LEADING, *geometry, *frame]))]
    return frame.sort_values(["slab", *geometry, "key", "re_mev"], ignore_index=True)


def select(frame: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows whose columns equal a value, or lie within (least, most)."""
    for name, wanted in where.items() if len(frame) else ():
        if name not in frame:
            raise InputError(f"the catalogue has no column {name!r}; {suggest(name, frame)}", "where")
        if not pd.api.types.is_numeric_dtype(frame[name]):
            frame = frame[frame[name] == wanted]
            continue
        try:
            least, most = wanted if isinstance(wanted, tuple | list) else (wanted, wanted)
            least, most = float(-np.inf if least is None else least), float(np.inf if most is None else most)
        except (TypeError, ValueError):
            raise InputError(f"{name} takes a number or a range of them, not {wanted!r}", "where") from None
        frame = frame[frame[name].between(least - 1e-9 * abs(least), most + 1e-9 * abs(most))]
    return frame.reset_index(drop=True)
