"""Making and saving figures, in one style."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from rmopt.base.errors import InputError
from rmopt.base.files import write_atomic
from rmopt.report.canvas import given_axes, root_of

# Colours that stay apart for colour-blind readers (Okabe and Ito).
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#666666",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "#000000", "#8c6d31")
_STYLE: Any = {
    "text.parse_math": False,  # users' names are text, whatever $ they hold
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "savefig.dpi": 130,
}
Draw = Callable[[Any], None]  # on a figure, or on any `Canvas`


def check_format(path: Path) -> str:
    known = FigureCanvasBase.get_supported_filetypes()
    if (suffix := path.suffix[1:].lower()) not in known:
        raise InputError("a plot's name must end in .png, .svg or .pdf", file=path)
    return suffix


def _drawn(figure: Figure, draw: Draw) -> Figure:
    figure.set_layout_engine("constrained")
    draw(figure)
    return figure


def render(draw: Draw, suffix: str = "png") -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE):
        _drawn(Figure(figsize=(7.5, 4.2)), draw).savefig(buffer, format=suffix)
    return buffer.getvalue()


def save(draw: Draw, path: Path) -> None:
    write_atomic(path, render(draw, check_format(path)))


def show(draw: Draw, ax: Any = None) -> Figure:
    """A pyplot figure, which a notebook displays; or the figure of the user's axes, in the user's style."""
    if ax is not None:
        given = given_axes(ax)
        with mpl.rc_context({"text.parse_math": False}):
            draw(given if given[1:] else given[0])
        return root_of(given[0])
    from matplotlib import pyplot

    with mpl.rc_context(_STYLE):
        return _drawn(pyplot.figure(figsize=(7.5, 4.2)), draw)


def log_scale(axes: Any, which: str = "y") -> None:
    """With plain tick labels, since the usual ones need maths text."""
    from matplotlib.ticker import LogFormatter, NullFormatter, StrMethodFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(LogFormatter(labelOnlyBase=False) if high < 10 * low else NullFormatter())
