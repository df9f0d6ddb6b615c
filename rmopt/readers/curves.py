"""Targets from a file's name and its keys."""

from pathlib import Path
from typing import Any

from rmopt.readers import targets
from rmopt.readers.columns import Curve
from rmopt.readers.sources import Source


def read_target(path: Path, quantity: str, unit: Any, decimal: Any, column: Any, percent: Any) -> Curve:
    return targets.read_target(Source(path, unit, decimal, column, None, percent), quantity)
