"""How a search went: its progress, and its trade-off between two objectives."""

from textwrap import fill

import numpy as np

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, panels
from rmopt.report.design_curves import Result
from rmopt.report.figures import BLUE, GREY, ORANGE, log_scale

_PENALISED = 50  # a fitness so far below the last is a penalty's, and would flatten the curve


def gains_of(result: Result) -> Array:
    """The evaluations spent and the best fitness, [record, 2], wherever the search found a better design."""
    records = np.array(result["history"], float).reshape(-1, 3)[:, [0, 2]]
    records = records[records[:, 1] > records[-1:, 1] - _PENALISED]
    return records[np.diff(records[:, 1], prepend=-np.inf) > 0]


def draw_history(canvas: Canvas, result: Result) -> None:
    (axes,), (evaluations, fitness) = panels(canvas, size=(7.5, 3)), gains_of(result).T
    spent = max(result["evaluations"]["fast"], evaluations[-1])
    axes.step([*evaluations, spent], [*fitness, fitness[-1]], where="post", marker=".", markevery=slice(-1))
    axes.set(xlabel="Evaluations", ylabel="Best fitness (weighted)")
    if spent > 100 * evaluations[0] > 0:
        log_scale(axes, "x")
    else:
        axes.set_xlim(0, None)


def draw_front(canvas: Canvas, result: Result) -> None:
    (axes,) = panels(canvas)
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
    axes.set(xlabel=fill(result["objectives"][0], 70), ylabel=fill(result["objectives"][1], 42))
    axes.legend()
