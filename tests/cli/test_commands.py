"""The commands as users run them."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmopt
from tests.helpers import COMMAND, example, run, run_in_new_process, run_json, small_design, write

PAPER = example("paper-stack").path


@pytest.mark.parametrize("method", ["exact", "coupled", "constant-background"])
def test_spectrum_and_poles(method):
    spectrum = run_json(
        "spectrum",
        PAPER,
        "--method",
        method,
        "--library",
        "db",
        "--workers",
        1,
        "--csv",
        "s.csv",
        "--plot",
        "s.svg",
    )
    assert {len(spectrum[key]) for key in ("energy_mev", "wavelength_nm", "R", "T", "A")} == {150}
    assert [(each["order"], each["R"], each["T"]) for each in spectrum["orders"]] == [
        ([0, 0], spectrum["R"], spectrum["T"])
    ]
    np.testing.assert_allclose(pd.read_csv("s.csv")["A"], spectrum["A"])
    assert "<svg" in Path("s.svg").read_text(encoding="utf-8")
    assert Path("db").exists() == (method == "coupled")
    first = run_json("poles", PAPER, "--method", method, "--slab", "A")["poles"][0]
    assert (first["re_mev"], first["im_mev"], first["q"]) == pytest.approx(
        (1307.7725, -1.6267, 401.96), abs=0.01
    )


def test_library_and_design():
    job = write(small_design())
    assert run_json("check", job)["missing"] == 6
    assert run_json("library", "build", job, "--csv", "built.csv") == {"built": 6, "reused": 0}
    listed = run_json("library", "list", "--where", "layer2_width=170", "--where", "layer1_thickness=150:")
    assert {(row["layer2_width"], row["layer1_thickness"]) for row in listed["resonances"]} == {(170, 160)}
    assert pd.read_csv("built.csv")["key"].nunique() == 6
    design = run_json("design", job, "--out", "out", "--seed", 3)
    assert design["best"]["fast"] == pytest.approx(design["best"]["exact"], abs=1e-3)
    assert (set(design["evaluations"]), set(design["seconds"])) == (
        {"fast", "exact"},
        {"library", "search", "verify"},
    )
    assert np.mean(run_json("spectrum", "out/best.toml")["A"]) == pytest.approx(design["best"]["exact"][0])
    assert run("design", job, "--out", "out").returncode == 2


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        (["spectrum", PAPER], "0.21139428"),
        (["poles", PAPER], "item 1 at 1307.8"),
        (["bands", PAPER, "--k", "0,0", "--k", "0.01,0", "--points", 2], "1306.4656"),
        (["fields", PAPER, "--at", 1325, "--points", 5, 5], "0.47556"),
        (
            ["sweep", PAPER, "--vary", "stack.items[1].shift=0:150:3", "--vary", "stack.below=air,SiO2"],
            "SiO2",
        ),
        (["converge", PAPER, "--most", 41], "Recommended: harmonics ="),
        (["check", "job.toml"], "6 are missing"),
        (["design", "job.toml", "--out", "out"], "(exact)"),
        (["surrogate", "train", "job.toml", "--samples", 200], "baseline"),
        (["dataset", "job.toml", "--samples", 10], "Saved 10 designs"),
        (["gds", PAPER], "stack.gds"),
        (["example"], "dichroism"),
        (["--version"], rmopt.__version__),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_plain_output(arguments, printed):
    write(small_design())
    done = run_in_new_process(*arguments)  # each command must import all that it needs
    assert done.returncode == 0, done.stderr
    assert printed in done.stdout
    assert "\x1b" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "parts"),
    [
        (
            ["design", "bad.toml", "--out", "out"],
            ["bad.toml", "slabs.grating.layers[1].thicknes", "did you mean 'thickness'"],
        ),
        (["spectrum", "absent.toml"], ["absent.toml", "cannot be read"]),
        (["spectrum", "broken.toml"], ["broken.toml", "line 1"]),
        (["spectrum", PAPER, "--method", "fast"], ["method", "exact"]),
        (["spectrum", PAPER, "--plot", "plot.txt"], ["plot.txt", ".png"]),
        (["poles", PAPER, "--slab", "C"], ["paper-stack.toml", "no slab 'C'"]),
        (["sweep", PAPER, "--vary", "stack.items[5].gap=0:1:2"], ["stack.items[5].gap", "0 to 1"]),
        (["library", "list"], ["no such library"]),
        (["example", "absorb"], ["did you mean 'absorber'"]),
    ],
)
def test_bad_input_exits_2_before_any_work(arguments, parts):
    Path("bad.toml").write_text(
        Path(example("absorber").path).read_text().replace("thickness = 150", "thicknes = 150")
    )
    Path("broken.toml").write_text("[lattice\n")
    done = run(*arguments)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert all(part in done.stderr for part in parts)
    assert sorted(path.name for path in Path().iterdir()) == ["bad.toml", "broken.toml"]


def test_the_exit_code_reaches_the_shell():
    done = run_in_new_process("example", "absorb")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize("name", rmopt.list_examples())
def test_an_example_is_valid_and_an_edited_copy_is_kept(name):
    path = rmopt.example(name)
    checked = rmopt.check(path)
    assert (checked.entries > 0) == (checked.route != "direct")
    path.write_text("# mine")
    with pytest.raises(rmopt.InputError, match="differs"):
        rmopt.example(name)


def test_the_command_starts_without_the_heavy_libraries():
    script = (
        "import sys, rmopt.cli.main; print([m for m in ('numpy', 'numba', 'pandas') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log():
    job = write(small_design())
    assert "library: 6/6 (" in run("library", "build", job, "--library", "logged").stderr
    screen, terminal = pty.openpty()
    subprocess.run(
        [*COMMAND, "library", "build", job], stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True
    )
    shown = os.read(screen, 10**5).decode(errors="replace")
    assert all(part in shown for part in ("library", "100%", "0:00:00", "\x1b["))
