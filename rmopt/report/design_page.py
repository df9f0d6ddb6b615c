"""A design run's plots and its self-contained HTML report, from the content of `result.json`."""

import base64
import operator
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmopt.base.units import HC, Array
from rmopt.report.drawing import draw_stack
from rmopt.report.figures import BLUE, GREEN, GREY, ORANGE, RED, Draw, render
from rmopt.report.scales import AXIS_LABELS
from rmopt.structure.stack import Stack

Result = dict[str, Any]


def _in_unit(energy: Any, unit: str) -> Array:
    return np.array(energy, float) if unit == "energy_mev" else HC / np.array(energy, float)


def draw_spectra(figure: Figure, result: Result) -> None:
    """A row for each objective, or for each of its states and polarisations."""
    spectra, unit = result["spectra"], result["unit"]
    figure.set_size_inches(7.5, 1 + 2.6 * len(spectra))
    grid, shared = figure.add_gridspec(len(spectra), 2), None
    legend: dict[str, Any] = {}
    for row, each in enumerate(spectra):
        if "axis" not in each:
            shared = axes = figure.add_subplot(grid[row, :], sharex=shared)
            _draw_spectrum(axes, each, unit)
            legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
        elif each["map"] is None:
            _draw_against_angle(axes := figure.add_subplot(grid[row, :]), each, unit)
        else:
            _draw_map(axes := figure.add_subplot(grid[row, 0]), each, unit)
            _draw_against_angle(figure.add_subplot(grid[row, 1]), each, unit)
        axes.set_title(each["label"], fontsize=10)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend))


def _draw_spectrum(axes: Axes, curves: Result, unit: str) -> None:
    """The best design's exact and fast spectra, the target, the bands and the poles."""
    x = partial(_in_unit, unit=unit)
    for low, high in curves["bands"]:
        axes.axvspan(*x([low, high]), color=GREEN, alpha=0.12, linewidth=0, label="band")
    for pole in curves["poles"]:
        axes.axvline(float(x(pole[0])), color=GREY, linewidth=0.8, linestyle=":", label="pole")
    marker = "s" if len(curves["exact"]) < 3 else None
    axes.plot(x(curves["exact_energy_mev"]), curves["exact"], color=BLUE, label="exact", marker=marker)
    axes.plot(x(curves["energy_mev"]), curves["fast"], "o", color=ORANGE, markersize=3.5, label="fast")
    if curves["target"]:
        energy, values = curves["target"]
        axes.plot(x(energy), values, "--", color=RED, label="target", marker="x" if len(energy) < 4 else None)
    axes.set(xlabel=AXIS_LABELS[unit], ylabel=curves["quantity"])


def _draw_map(axes: Axes, curves: Result, unit: str) -> None:
    """The exact quantity over angle and energy, with the bands' edges."""
    y, values = _in_unit(curves["map_energy_mev"], unit), np.array(curves["map"], float).T
    wraps = curves["quantity"].startswith("phase") and np.ptp(values) > 180
    colours: Any = {"cmap": "twilight", "vmin": -180, "vmax": 180} if wraps else {"cmap": "magma"}
    mesh = axes.pcolormesh(curves["angles"], y, values, rasterized=True, **colours)
    for edge in _in_unit(curves["bands"], unit).ravel():
        axes.axhline(edge, color=GREEN, linewidth=1, linestyle="--")
    axes.set(xlabel=AXIS_LABELS[curves["axis"]], ylabel=AXIS_LABELS[unit])
    axes.figure.colorbar(mesh, ax=axes)


def _draw_against_angle(axes: Axes, curves: Result, unit: str) -> None:
    """The exact quantity and the target, at a few of the energies that count."""
    angles, exact = curves["angles"], np.array(curves["exact"], float)
    target = None if curves["target"] is None else np.array(curves["target"], float)
    if curves["quantity"].startswith("phase") and target is not None:  # on the target's own turn
        exact = target + (exact - target + 180) % 360 - 180
    for value, own in zip(_in_unit(curves["energy_mev"], unit), exact.T):
        label = f"{value:.5g} {'meV' if unit == 'energy_mev' else 'nm'}"
        axes.plot(angles, own, label=label, marker="o" if len(angles) < 12 else None)
    if target is not None:
        axes.plot(angles, target, "--", color="black", linewidth=1)[0].set_label("target")
    axes.set(xlabel=AXIS_LABELS[curves["axis"]], ylabel=curves["quantity"])
    axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.2)


def _draw_history(figure: Figure, result: Result) -> None:
    figure.set_size_inches(7.5, 3)
    evaluations, _, fitness = np.array(result["history"], float).T
    sound = fitness > fitness[-1] - 50  # penalised designs would flatten the curve
    axes = figure.subplots()
    axes.step(evaluations[sound], fitness[sound], where="post")
    axes.set(xlabel="Evaluations", ylabel="Best fitness (weighted)", xlim=(0, None))


def _draw_front(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    axes.plot(*np.array(result["front"], float)[:, :2].T, ".", color=ORANGE, label="search (fast)")
    for on_front, color, label in (
        (True, BLUE, "verified, on the front"),
        (False, GREY, "verified, dominated"),
    ):
        if designs := [each for each in result["designs"] if each["on_front"] == on_front]:
            first, second = np.array([each["exact"][:2] for each in designs]).T
            axes.scatter(first, second, zorder=3, color=color, label=label)
        for each in designs:
            axes.annotate(str(each["rank"]), each["exact"][:2], xytext=(5, 5), textcoords="offset points")
    axes.set(xlabel=result["objectives"][0], ylabel=result["objectives"][1])
    axes.legend()


def _image(draw: Draw) -> str:
    return "data:image/png;base64," + base64.b64encode(render(draw)).decode()


def _number(value: Any, digits: int = 5) -> str:
    return "–" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def page(result: Result, best: Stack, job_text: str, best_text: str) -> str:
    drawings = {"stack": partial(draw_stack, stack=best), "spectra": partial(draw_spectra, result=result)}
    if result["history"]:
        drawings["history"] = partial(_draw_history, result=result)
    if len(result["objectives"]) > 1:
        drawings["front"] = partial(_draw_front, result=result)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "item": operator.getitem}
    template = environment.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    images = {name: _image(draw) for name, draw in drawings.items()}
    return template.render(result, images=images, job_text=job_text, best_text=best_text)
