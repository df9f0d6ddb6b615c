"""A design run's plots and its self-contained HTML report, from the content of `result.json`."""

import base64
import operator
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from rmopt.base.units import HC
from rmopt.report.drawing import draw_stack
from rmopt.report.figures import BLUE, GREEN, GREY, ORANGE, RED, Draw, render
from rmopt.report.plots import AXIS_LABELS
from rmopt.structure.stack import Stack

Result = dict[str, Any]


def draw_spectra(figure: Figure, result: Result) -> None:
    """Per objective: the best design's exact and fast spectra, the target, the bands and the poles."""
    spectra, unit = result["spectra"], result["unit"]
    figure.set_size_inches(7.5, 1 + 2.6 * len(spectra))

    def x(energy: Any) -> Any:
        return np.array(energy, float) if unit == "energy_mev" else HC / np.array(energy, float)

    legend: dict[str, Any] = {}
    for axes, each in zip(figure.subplots(len(spectra), sharex=True, squeeze=False)[:, 0], spectra):
        for band in each["bands"]:
            axes.axvspan(*x(band), color=GREEN, alpha=0.12, linewidth=0, label="band")
        for pole in each["poles"]:
            axes.axvline(x(pole[0]), color=GREY, linewidth=0.8, linestyle=":", label="pole")
        axes.plot(
            x(each["exact_energy_mev"]),
            each["exact"],
            color=BLUE,
            label="exact",
            marker="s" if len(each["exact"]) < 3 else None,
        )
        axes.plot(x(each["energy_mev"]), each["fast"], "o", color=ORANGE, markersize=3.5, label="fast")
        if each["target"]:
            axes.plot(
                x(each["target"][0]),
                each["target"][1],
                "--",
                color=RED,
                label="target",
                marker="x" if len(each["target"][0]) < 4 else None,
            )
        axes.set_ylabel(each["quantity"])
        axes.set_title(each["label"], fontsize=10)
        legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels())}
    axes.set_xlabel(AXIS_LABELS[unit])
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend))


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
