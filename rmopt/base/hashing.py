"""A content hash of frozen values that is the same in every process and release."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

# The metadata of a field that a later release added. At its default it is left out, so older hashes hold.
ADDED = {"added": True}


def describe(value: Any) -> Any:
    """`value` as JSON data. Labels (fields that do not compare) are left out, and 1 equals 1.0."""
    if dataclasses.is_dataclass(value):
        fields = [
            field.name
            for field in dataclasses.fields(value)
            if field.compare and not (field.metadata == ADDED and getattr(value, field.name) == field.default)
        ]
        return {"type": type(value).__name__} | {name: describe(getattr(value, name)) for name in fields}
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [describe(item) for item in value]
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, complex):
        return [value.real + 0.0, value.imag + 0.0] if value.imag else value.real + 0.0
    if value is None or isinstance(value, str | bool):
        return value
    return float(value) + 0.0


def content_hash(*values: Any) -> str:
    return hashlib.sha256(json.dumps(describe(values), sort_keys=True).encode()).hexdigest()[:32]
