"""The public names: their arguments, their docstrings, their import, and the tutorial that uses them."""

import ast
import dataclasses
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

import rmopt
from rmopt.api.common import Result
from rmopt.cli.main import app
from tests.helpers import run

ROOT = Path(__file__).parents[2]
FUNCTIONS = {
    "design": "run_design",
    "gds": "write_gds",
    "library build": "build_library",
    "library list": "catalogue",
    "surrogate train": "train_surrogate",
}
OF_THE_RESULT = {"json", "plot", "csv"}  # which are its methods
OTHER_NAMES = {("bands", "k"): "path", ("gradient", "set"): "parameters", ("materials", "words"): "word"}
REQUIRED = {
    "item": ["--item", "1"],
    "job": ["job.toml"],
    "out": ["--out", "out"],
    "vary": ["--vary", "a=1,2"],
    "name": ["absorber"],
}


def commands(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


COMMANDS = dict(commands(get_command(app)))


class Called(Exception):
    pass


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_of_a_command_goes_to_its_function(name):
    function, options = FUNCTIONS.get(name, name), COMMANDS[name].params
    signature = inspect.signature(getattr(rmopt, function))
    given = [word for each in options if each.required or each.name == "name" for word in REQUIRED[each.name]]
    with mock.patch.object(rmopt, function, side_effect=Called) as called, pytest.raises(Called):
        run(*name.split(), *given)
    passed = signature.bind(*called.call_args.args, **called.call_args.kwargs).arguments
    words = {each.opts[0].lstrip("-").replace("-", "_") for each in options} - OF_THE_RESULT
    assert {OTHER_NAMES.get((name, word), word) for word in words} <= set(passed)


def described(value):
    """The names under `Args:` or `Attributes:`, in its docstring or its bases'."""
    texts = [inspect.getdoc(each) or "" for each in getattr(value, "__mro__", [value])]
    return {name for text in texts for name in re.findall(r"^    \**(\w+): \S", text, re.MULTILINE)}


def results(base=Result):
    for each in base.__subclasses__():
        yield from [each] * dataclasses.is_dataclass(each)
        yield from results(each)


def test_every_argument_and_every_field_is_described():
    public = [getattr(rmopt, name) for name in rmopt.__all__]
    parts = [getattr(rmopt.parts, name) for name in rmopt.parts.__all__]
    methods = [rmopt.Job.load, rmopt.Job.replace, rmopt.Job.save, rmopt.Job.plot, Result.plot]
    for each in (*filter(inspect.isfunction, public), rmopt.Job, *parts, *methods, *results()):
        names = {name for name in inspect.signature(each).parameters if name[0] != "_"} - {"self"}
        assert names <= described(each), each
        assert inspect.isclass(each) or names == described(each), each


def test_the_import_and_the_help_load_no_heavy_package():
    code = (
        "import sys, rmopt, rmopt.cli.main; assert 'numpy' not in sys.modules\n"
        "rmopt.parts.Light; print({'numba', 'pandas', 'pydantic', 'matplotlib', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "set()"


@pytest.mark.filterwarnings("error::rmopt.RmoptWarning", "ignore:FigureCanvasAgg is non-interactive")
def test_the_tutorial_runs_and_does_what_it_says():
    """As a kernel would, it shows the value of each cell's last line."""
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    names, shown = {}, None
    for cell in (each for each in cells if each["cell_type"] == "code"):
        assert not cell["outputs"], "clear the notebook's outputs before committing it"
        *lines, last = ast.parse("".join(cell["source"])).body
        exec("\n".join(map(ast.unparse, lines)), names)
        shown = (eval if isinstance(last, ast.Expr) else exec)(ast.unparse(last), names)
        assert shown in (None, True) or "<img" in shown._repr_html_()
    plt.close("all")
    assert shown is True
    assert names["result"].exact[0] > 0.9
    saved = rmopt.spectrum("best.toml")
    assert saved.wavelength_nm[saved.R.argmax()] == 850
