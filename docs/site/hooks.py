"""MkDocs hooks for the pages that are made from the README, the notebooks and the docstrings."""

import inspect
import os
import re
import tempfile
from base64 import b64encode
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from nbformat import read

import rmopt
from rmopt.api.common import Result
from rmopt.api.directions import Direction
from rmopt.api.spectra import OrderSpectrum, SMatrix

DOCS = Path(__file__).parents[1]
README = DOCS.parent / "README.md"


def _with_site_links(text: str) -> str:
    """On the site the README stands among the other pages, and a notebook is a page."""
    return (
        re.sub(r"\]\((?:\.\./)?README\.md", "](index.md", text)
        .replace("](docs/", "](")
        .replace(".ipynb)", ".md)")
    )


def on_config(config: MkDocsConfig) -> None:
    """The pages come in the order of the README's table, and any others after those."""
    rows = re.findall(
        r"^\| \[(.*?)\]\((.*?)\) \|", _with_site_links(README.read_text(encoding="utf-8")), re.M
    )
    pages = {f"{path.stem}.md" for path in DOCS.iterdir() if path.suffix in (".md", ".ipynb")}
    others = sorted(pages - {page for _, page in rows})
    config.nav = [{"Home": "index.md"}, *({title: page} for title, page in rows), *others]


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    for path in DOCS.glob("*.ipynb"):
        files.append(File.generated(config, f"{path.stem}.md", content=_executed(path)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    listed = re.sub(r"<!-- reference: (\w+) -->", lambda marker: _reference(marker[1]), markdown)
    return _with_site_links(listed)


def _executed(path: Path) -> str:
    """A notebook with its outputs, as Markdown that holds its own pictures."""
    notebook = read(path, as_version=4)
    os.environ.pop("MPLBACKEND", None)  # the kernel then shows figures inline
    with tempfile.TemporaryDirectory() as folder:
        ExecutePreprocessor().preprocess(notebook, {"metadata": {"path": folder}})
    text, resources = MarkdownExporter().from_notebook_node(notebook)
    for name, picture in resources["outputs"].items():
        text = text.replace(f"({name})", f"(data:image/png;base64,{b64encode(picture).decode()})")
    return str(text)


def _descendants(base: type) -> list[type]:
    return [each for child in base.__subclasses__() for each in (child, *_descendants(child))]


def _entry(value: Any, **options: Any) -> str:
    """What mkdocstrings replaces by an object's signature and docstring."""
    return f"::: {value.__module__}.{value.__name__}\n    options: {options}\n"


def _result_entry(result: type) -> str:
    """With what it inherits, but for what every result has."""
    members = [
        name
        for name, member in inspect.getmembers(result)
        if name[0] != "_" and member is not getattr(Result, name, None) and _is_described(member)
    ]
    return _entry(
        result, members=members, inherited_members=True, merge_init_into_class=False, show_signature=False
    )


def _is_described(member: Any) -> bool:
    """A method or a property. The fields are described in their class's docstring."""
    return inspect.isroutine(member) or isinstance(member, property)


def _reference(section: str) -> str:
    public = [getattr(rmopt, name) for name in sorted(rmopt.__all__)]
    named = (each for each in _descendants(Result) if not each.__name__.startswith("_"))
    results = [each for each in named if "__dataclass_fields__" in vars(each)]
    sections = {
        "functions": map(_entry, filter(inspect.isfunction, public)),
        "jobs": [_entry(rmopt.Job, members=["load", "replace", "save", "plot"], inherited_members=True)],
        "parts": (_entry(getattr(rmopt.parts, name)) for name in rmopt.parts.__all__),
        "results": [
            _entry(Result),
            *map(_result_entry, sorted(results, key=lambda each: each.__name__)),
            *map(_entry, (OrderSpectrum, Direction, SMatrix)),
        ],
        "errors": (_entry(each) for each in public if inspect.isclass(each) and issubclass(each, Exception)),
    }
    return "\n".join(sections[section])
