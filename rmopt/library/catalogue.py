"""What a library holds, as a table."""

from pathlib import Path

import numpy as np
import pandas as pd

from rmopt.base.errors import InputError, RmoptError, warn
from rmopt.library import entry
from rmopt.resonance.rational import quality

_LEADING = ["key", "slab", "re_mev", "im_mev", "q"]


def catalogue(folder: Path) -> pd.DataFrame:
    """One row per resonance, with its entry's geometry. An entry with no resonance has one row, of NaNs."""
    if not folder.is_dir():
        raise InputError("there is no such library folder; `rmopt library build JOB` makes one", "library", folder)
    rows = []
    for path in sorted(folder.glob("*.h5")):
        try:
            entry.verify(data := path.read_bytes(), path)
        except (RmoptError, OSError) as error:
            warn(f"{error}; left out of the catalogue")
            continue
        header, values = entry.read_header(data)
        row = {"key": header["key"], **header["summary"], "megabytes": len(data) / 1e6}
        for value in values if len(values) else [complex(np.nan, np.nan)]:
            rows.append(row | {"re_mev": value.real, "im_mev": value.imag, "q": float(quality(value))})
    frame = pd.DataFrame(rows, columns=None if rows else _LEADING)
    return frame[[*_LEADING, *(name for name in frame if name not in _LEADING)]]
