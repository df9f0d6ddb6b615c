"""Runs each page's examples in order, in one folder, as a reader would."""

import re
import shlex
from pathlib import Path

import pytest

import rmopt
from tests.helpers import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text(page))], ids=lambda page: page.stem
)
def test_the_examples_run(page):
    names = {}
    for language, code in BLOCK.findall(text(page)):
        if language == "toml":
            Path(code.split()[1]).write_text(code, encoding="utf-8")  # its first line is "# name.toml"
        elif language == "python":
            exec(code, names)
        else:
            for command, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                done = run(*arguments)
                assert (command, done.returncode) == ("rmopt", 0), done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_every_public_name_is_documented():
    manual = "".join(map(text, PAGES))
    assert [name for name in rmopt.__all__ if name not in manual or not getattr(rmopt, name).__doc__] == []


def test_the_gallery_has_every_example():
    sections = re.findall(r"^## (.*)\n\n(.*)", text(ROOT / "docs" / "gallery.md"), re.MULTILINE)
    assert dict(sections) == rmopt.list_examples(), "run `make gallery` for those that differ"
