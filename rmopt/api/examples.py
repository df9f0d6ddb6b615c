"""The packaged example jobs."""

from importlib.resources import files
from os import PathLike
from pathlib import Path

from rmopt.base.errors import InputError, suggest
from rmopt.base.files import write_atomic


def _texts() -> dict[str, str]:
    found = (each for each in files("rmopt").joinpath("examples").iterdir() if each.name.endswith(".toml"))
    return dict(sorted((each.name.removesuffix(".toml"), each.read_text(encoding="utf-8")) for each in found))


def list_examples() -> dict[str, str]:
    """Each example's name, and what it is."""
    return {name: text.partition("\n")[0].removeprefix("# ") for name, text in _texts().items()}


def example(name: str, folder: str | PathLike[str] = ".") -> Path:
    """Write a packaged example job to a file, and return its path. An edited copy is never overwritten.

    Args:
        name: One of `list_examples()`.
        folder: Where the file goes.
    """
    texts, name = _texts(), name.removesuffix(".toml")
    if name not in texts:
        raise InputError(f"there is no example {name!r}; {suggest(name, texts)}")
    path = Path(folder) / f"{name}.toml"
    if path.exists() and (path.is_dir() or path.read_bytes() != texts[name].encode()):
        raise InputError("exists and differs from the example; move it away first", file=path)
    write_atomic(path, texts[name])
    return path
