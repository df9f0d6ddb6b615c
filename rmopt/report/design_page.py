"""A design run's overview picture and its self-contained HTML report, from the content of `result.json`."""

import base64
import operator
from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from rmopt.report import drawing, objective_plot
from rmopt.report.design_curves import Result
from rmopt.report.figures import Draw, render
from rmopt.report.objective_plot import draw_objectives, objectives_height
from rmopt.report.search_plot import draw_front, draw_history, gains_of
from rmopt.report.sensitivity_tables import error_sizes, resonance_rows, value_rows
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack

_GRATING_WIDTH = 5.0  # inches, for a stack that is only cut


def draw_overview(
    figure: Figure,
    result: Result,
    best: Stack,
    orders: Draw | None,
    lights: Sequence[Light],
) -> None:
    """The stack beside its curves. Where those are single points, its `orders` say more."""
    is_one_point = all(len(each["exact"]) == 1 and "axis" not in each for each in result["spectra"])
    draw_orders = orders if is_one_point else None
    height = max(drawing.stack_height(best), 4.2 if draw_orders else objectives_height(result))
    left_width = drawing.WIDTH if drawing.has_plans(best) else _GRATING_WIDTH
    widths = left_width, 10 if draw_orders else objective_plot.WIDTH
    figure.set_size_inches(sum(widths), height)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=widths)[0]
    drawing.draw_stack(left, best, lights)
    if draw_orders:
        draw_orders(right)
    else:
        draw_objectives(right, result)


def _image(draw: Draw) -> str:
    return "data:image/png;base64," + base64.b64encode(render(draw)).decode()


def _number(value: Any, digits: int = 5) -> str:
    return "–" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def page(
    result: Result,
    best: Stack,
    orders: Draw | None,
    job_text: str,
    best_text: str,
    lights: Sequence[Light],
) -> str:
    """`orders` draws the best design's diffraction orders, if it has several."""
    gains = gains_of(result)
    drawings: dict[str, Draw | None] = {
        "stack": partial(drawing.draw_stack, stack=best, lights=lights),
        "spectra": partial(draw_objectives, result=result),
        "orders": orders,
        "history": partial(draw_history, result=result) if len(gains) > 1 else None,
        "front": partial(draw_front, result=result) if result["objectives"][1:] else None,
    }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "item": operator.getitem}
    template = environment.from_string(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.render(
        result,
        images={name: _image(draw) for name, draw in drawings.items() if draw},
        first_best=int(gains[-1, 0]) if len(gains) else None,
        error_sizes=error_sizes(result),
        sensitivities=[value_rows(result, result["designs"]), resonance_rows(result, result["designs"])],
        job_text=job_text,
        best_text=best_text,
    )
