"""Small jobs, closed forms and a way to run the command."""

import io
import json
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path
from unittest import mock

import numpy as np
import tomli_w

import rmopt
from rmopt.cli.main import main

DATA = Path(__file__).parent / "data"
HC = 2 * np.pi * 197326.9804
MATERIALS = {
    "Si": {"eps": "13.03+0.033j"},
    "clear": {"eps": 12},
    "glass": {"eps": 2.25},
    "gold": {"eps": "-25+1.6j"},
}


def example(name):
    return rmopt.Job.load(str(files("rmopt") / "examples" / f"{name}.toml"))


def layer(thickness, material, *shapes):
    return {"thickness": thickness, "material": material, "shapes": list(shapes)}


def shape(kind, material="air", **sizes):
    return {"kind": kind, "material": material, **sizes}


def goal(quantity, aim="maximize", **keys):
    return {"quantity": quantity, "goal": aim, **keys}


def grating(width=150, material="Si", base=150):
    return [layer(base, material), layer(150, material, shape("stripe", "glass", width=width))]


def job(*slabs, period=300, harmonics=11, items=None, media=None, materials=None, **light):
    """Each slab is a list of layers; `items` adds keys to the items, one per slab."""
    lattice = {"vectors" if np.ndim(period) == 2 else "period": period, "harmonics": harmonics}
    if "wavelength_nm" not in light:
        light.setdefault("energy_mev", {"from": 1300, "to": 1350, "points": 11})
    placed = [{"slab": f"slab{n}", **(items[n] if items else {})} for n in range(len(slabs))]
    return rmopt.Job(
        {
            "lattice": lattice,
            "light": light,
            "materials": MATERIALS | (materials or {}),
            "slabs": {f"slab{n}": {"layers": layers} for n, layers in enumerate(slabs)},
            "stack": {"items": placed, **(media or {})},
        }
    )


def small_design(**changes):
    """Two slabs out of a family of six: a design run of a second or two."""
    return rmopt.Job(example("absorber").tables).replace(
        {
            "lattice.harmonics": 9,
            "light.energy_mev.points": 8,
            "slabs.grating.layers[0].thickness": {"min": 140, "max": 160, "steps": 2},
            "slabs.grating.layers[1].shapes[0].width": {"min": 150, "max": 190, "steps": 3},
            "stack.count": 2,
            "search": {"evaluations": 1500, "seed": 1, "verify": 3},
        }
        | changes
    )


def write(case, path="job.toml"):
    Path(path).write_text(tomli_w.dumps(case.tables), encoding="utf-8")
    return path


def film(eps, thickness, wavelength, theta=0.0, polarization="s"):
    """Airy's r and t of one film between two media, for E with p counted by its tangential part."""
    eps = np.array(eps, complex)
    kz = np.sqrt(eps - eps[0] * np.sin(np.radians(theta)) ** 2)
    y = kz if polarization == "s" else eps / kz
    r01, r12 = (y[:-1] - y[1:]) / (y[:-1] + y[1:])
    phase = np.exp(2j * np.pi * kz[1] * thickness / np.asarray(wavelength))
    loop = 1 + r01 * r12 * phase**2
    r, t = (r01 + r12 * phase**2) / loop, (1 + r01) * (1 + r12) * phase / loop
    transmittance = abs(t) ** 2 * y[2].real / y[0].real
    if polarization == "p":
        t = t * (np.sqrt(eps[2]) / kz[2]) / (np.sqrt(eps[0]) / kz[0])
    return r, t, transmittance


def worst(a, b):
    """The largest difference in R or T between two spectra."""
    return max(np.abs(a.R - b.R).max(), np.abs(a.T - b.T).max())


COMMAND = [sys.executable, "-m", "rmopt"]


def run(*arguments):
    """The command, called in this process, which spares seconds of imports and of loading kernels."""
    arguments, out, err, code = ["rmopt", *map(str, arguments)], io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", arguments),
        redirect_stdout(out),
        redirect_stderr(err),
        warnings.catch_warnings(),
    ):
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):  # as Python starts
            warnings.simplefilter("ignore", hidden)
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def run_in_new_process(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)


def run_json(*arguments):
    done = run(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
