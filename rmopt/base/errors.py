"""The exceptions and the warning that rmopt raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from typing import Any


class RmoptError(Exception):
    """Root of every error that rmopt raises on purpose."""


class InputError(RmoptError):
    """Bad input, with the file and the key that hold it, where they are known."""

    def __init__(self, cause: str, key: str = "", file: str | PathLike[str] = "") -> None:
        super().__init__(cause, key, str(file))
        self.cause, self.key, self.file = cause, key, str(file)

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class Impossible(Exception):
    """Some candidates of a batch have values that no structure can have. The others can be tried again."""

    def __init__(self, possible: Any) -> None:
        super().__init__(possible)
        self.possible = possible  # [candidate]


def require(holds: Any, cause: str) -> None:
    """`holds` is one truth value, or an array with one per candidate of a batch."""
    if getattr(holds, "size", 1) > 1:
        if not holds.all():
            raise Impossible(holds)
    elif not holds:
        raise InputError(cause)


class StorageError(RmoptError):
    """A file could not be written, or a stored one is damaged."""


class SolverError(RmoptError):
    """A computation did not give a number that can be trusted."""


class RmoptWarning(UserWarning):
    """A result stands, but needs a second look."""


def warn(message: str) -> None:
    """It points at the user's own line, which is what a notebook then shows."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("rmopt", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RmoptWarning, stacklevel=level)


@contextmanager
def located(key: str = "", file: str | PathLike[str] = "") -> Iterator[None]:
    """Put an outer key and a file on the input errors raised inside."""
    try:
        yield
    except InputError as error:
        if error.file and not key:
            raise
        if error.file:  # a fault in a table that the job names: keep both locations
            raise InputError(str(error), key, file) from None
        raise InputError(error.cause, ".".join(filter(None, (key, error.key))), file) from None


def counted(count: int, one: str, many: str = "") -> str:
    """As in "1 slab" and "2 slabs"; `many` is for a plural that takes more than an s."""
    return f"{count} {one if count == 1 else many or one + 's'}"


def suggest(word: Any, known: Any) -> str:
    """A hint for a mistyped name: the nearest valid one, or else all of them."""
    by_lower_case = {str(name).lower(): str(name) for name in known}
    nearest = get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return "choose from " + ", ".join(by_lower_case.values()) if by_lower_case else "there are none"
