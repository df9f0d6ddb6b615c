"""The solver with no eigenproblem: against the eigenmode path, against the core's peak, and its gradients."""

import operator
from collections.abc import Iterator
from functools import partial

import numpy as np

import rmopt
from experiments import baselines, peers
from experiments.common import duration, job, side_by_side, table
from experiments.truncation import without_estimate
from rmopt.base.units import HC
from rmopt.fmm.solver import Surroundings, energy_chunks, exact_chain, incoming_waves
from rmopt.packs.lanes import Lanes


def _by_modes(case: rmopt.Job) -> None:
    """One eigenproblem per layer and energy, over LAPACK."""
    stack, basis = case.stack(), case.basis()
    incoming = incoming_waves(basis, [basis.incident(case.light)])
    for energy in energy_chunks(case.light.energies, basis):
        Surroundings(basis, stack.media, energy).illuminate(
            exact_chain(stack, basis, energy, by_modes=True), incoming
        )


def _stripes(count: int, energies: int) -> rmopt.Job:
    rng, step = np.random.default_rng(0), 1370 / count
    parameters = {f"w{n}": step * rng.uniform(0.2, 0.6) for n in range(count)}
    parameters |= {f"x{n}": step * (n + rng.uniform(0.4, 0.6)) for n in range(count)}
    shapes = [{"kind": "stripe", "material": "Si", "width": f"w{n}", "center": f"x{n}"} for n in range(count)]
    light = {"from": 1050, "to": 1050 + energies - 1, "points": energies}
    changes = {
        "parameters": parameters,
        "slabs.grating.layers[0].shapes": shapes,
        "light.wavelength_nm": light,
    }
    return job("deflector-stripes").replace(changes)


def _gradient_cases() -> Iterator[tuple[str, rmopt.Job]]:
    yield "3 stripes, 41 harmonics, 24 energies", _stripes(3, 24)
    yield "100 stripes, the same", _stripes(100, 24)
    yield "3 stripes, one energy", _stripes(3, 1)
    yield "100 stripes, one energy", _stripes(100, 1)
    goal = {"objectives": [{"quantity": "R", "goal": "maximize"}]}
    named = {"lattice.period": "a", "slabs.A.layers[1].shapes[0].width": "w", "stack.items[1].shift": "s"}
    named |= {"materials.Si.eps": "e + 0.033j", "parameters": {"a": 300, "w": 150, "s": 90, "e": 13.03}}
    yield "`paper-stack`", job("paper-stack").replace(named | goal)
    few = {"light.wavelength_nm.points": 8} | goal
    hole = "slabs.membrane.layers[0].shapes[0]"
    bilayer = job("bilayer-2d").replace(few | {"parameters": {"r": 400, "g": 650}, f"{hole}.radius": "r"})
    yield "`bilayer-2d`, 8 energies", bilayer.replace({"stack.items[1].gap": "g"})
    turn = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    radii = {
        f"r{n}": 300 + 40 * np.sin(3 * angle) + 20 * np.cos(2 * angle + 1) for n, angle in enumerate(turn)
    }
    vertices = [[f"r{n} * {np.cos(angle)}", f"r{n} * {np.sin(angle)}"] for n, angle in enumerate(turn)]
    polygon = {"kind": "polygon", "material": "air", "vertices": vertices}
    yield (
        "The same with a polygon of 100 radii",
        job("bilayer-2d").replace(few | {"parameters": radii, hole: polygon}),
    )
    centred = bilayer.replace({"parameters.x": 0, f"{hole}.center": ["x", "x / 2"]})
    yield "The circle's centre free, which breaks its symmetry", centred


def _spectra() -> None:
    rows = []
    for name, repeats in (("paper-stack", 12), ("three-slabs-p", 12), ("bilayer-2d", 1)):
        case = job(name)
        ours, modes = side_by_side(partial(without_estimate, case), partial(_by_modes, case), repeats=repeats)
        rows.append([f"`{name}`", "Eigenmodes", duration(ours), duration(modes), f"{modes / ours:.2f}×"])
    case = job("paper-stack")
    meent, wavelengths = peers.meent_solver(case.stack()), HC / case.light.energies
    ours, theirs = side_by_side(
        partial(without_estimate, case), lambda: list(map(meent, wavelengths)), repeats=12
    )
    rows.append(["`paper-stack`", "meent", duration(ours), duration(theirs), f"{theirs / ours:.1f}×"])
    table("A spectrum by doubling", ["Job", "Against", "Doubling", "The other", "Ratio"], rows)


def _kernels() -> None:
    sizes, peak, rates = (12, 23, 41, 61, 81), 0.0, []
    for size in sizes:
        count = 8 * max(1, 2**13 // size**2)
        batch = Lanes.of(np.random.default_rng(0).standard_normal((count, size, size)) + size * np.eye(size))
        times = side_by_side(partial(operator.matmul, batch, batch), batch.inverse, repeats=200)
        rates.append([8 * count * size**3 / each for each in times])
        peak = max(peak, baselines.peak_flops())
    rows = [
        [name, *(f"{rate / peak:.0%}" for rate in own)]
        for name, own in zip(("Product", "Inverse"), zip(*rates))
    ]
    table(f"Its kernels against this core's measured peak, {peak / 1e9:.0f} GFLOP/s", ["Rows", *sizes], rows)


def _gradients() -> None:
    rows = []
    for name, case in _gradient_cases():
        value, whole = side_by_side(partial(without_estimate, case), partial(rmopt.gradient, case), repeats=4)
        rows.append(
            [name, len(case.tables["parameters"]), duration(value), duration(whole), f"{whole / value:.1f}"]
        )
    table("A value with its gradient", ["Job", "Parameters", "`spectrum`", "`gradient`", "In solves"], rows)


def run() -> None:
    rmopt.spectrum(job("paper-stack"))  # a process's first solve goes without the kernels
    _spectra()
    _kernels()
    _gradients()
