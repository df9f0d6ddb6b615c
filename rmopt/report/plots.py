"""The plots of poles, convergence, fields and gradients."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np

from rmopt.base.units import Array
from rmopt.report.canvas import Canvas, panels, say, set_heading
from rmopt.report.figures import BLUE, GREY, RED, log_scale
from rmopt.report.scales import AXIS_LABELS, in_unit

_ROUNDING = 1e-12  # a change of R or T that is smaller says nothing
_MOST_BARS = 30


def draw_poles(
    canvas: Canvas,
    energy: Array,
    q: Array,
    title: str,
    spurious: Array | None = None,
    unit: str = "energy_mev",
) -> None:
    """`energy` is each pole's real part in meV."""
    (axes,), x = panels(canvas), in_unit(energy, unit)
    doubtful = np.zeros(len(q), bool) if spurious is None else spurious
    axes.scatter(x[~doubtful], q[~doubtful], color=BLUE, s=30 if len(q) < 100 else 8)
    if doubtful.any():
        axes.scatter(x[doubtful], q[doubtful], color=RED, marker="x", label="spurious")
        axes.legend()
    axes.set(xlabel=AXIS_LABELS[unit], ylabel="Q", title=title)
    if len(known := q[np.isfinite(q) & (q > 0)]):
        axes.set_ylim(known.min() / 2, known.max() * 2)
        log_scale(axes)
    else:
        say(axes, "There is no resonance in this range")
        axes.set_xticks([])


def draw_convergence(
    canvas: Canvas, harmonics: Array, change: Array, tolerance: float, recommended: int
) -> None:
    """`change` is from the last count of `harmonics`."""
    (axes,) = panels(canvas)
    axes.set(xlabel="Harmonics", ylabel=f"Largest |ΔR| or |ΔT| from {harmonics[-1]} harmonics")
    if not (change > _ROUNDING).any():
        say(axes, f"R and T are the same from {harmonics[0]} to {harmonics[-1]} harmonics")
        axes.set_xticks([])
        return
    axes.plot(harmonics[:-1], np.maximum(change[:-1], _ROUNDING), marker="o")
    axes.axhline(tolerance, color=GREY, linestyle="--", label="tolerance")
    axes.axvline(recommended, color=RED, linestyle=":", label=f"recommended: {recommended}")
    log_scale(axes)
    axes.legend()


def draw_fields(
    canvas: Canvas,
    labels: tuple[str, str],
    across: Array,
    down: Array,
    fields: Mapping[str, Array],
    outline: Array,
    title: str,
    thin: Sequence[Array] = (),
) -> None:
    """`fields` are [xyz, down, across], and `outline` numbers the materials on the same grid.

    Each of `thin` is the depth [across] of a sheet or layer that the grid misses, NaN where it is absent.
    """
    slenderness = np.ptp(down) / np.ptp(across) if np.ptp(across) else np.inf
    to_scale, is_flat = 1 / 8 < slenderness < 8, slenderness < 0.5
    height = float(np.clip(1.3 + (13 if is_flat else 3.2) * slenderness, 4, 6.5))
    all_axes = panels(canvas, len(fields), 1 if is_flat else len(fields), (8, height))
    for axes, (name, values) in zip(all_axes, fields.items()):
        mesh = axes.pcolormesh(
            across, down, np.linalg.norm(values, axis=0), cmap="magma", vmin=0, rasterized=True
        )
        for number in np.unique(outline)[1:] if min(outline.shape) > 1 else ():
            axes.contour(across, down, outline == number, [0.5], colors="white", linewidths=0.6)
        for depth in thin:
            axes.plot(across, depth, color="white", linewidth=0.8, linestyle="--")
        axes.set(xlabel=f"{labels[0]} (nm)", ylabel=f"{labels[1]} (nm)", title=f"|{name}|")
        axes.set_aspect(1 if to_scale else "auto")
        axes.yaxis.set_inverted(labels[1] == "z")
        axes.figure.colorbar(mesh, ax=axes, shrink=0.8)
    set_heading(canvas, all_axes[0], title)


def draw_gradient(canvas: Canvas, titles: list[str], gradient: dict[str, Array]) -> None:
    """One panel per objective, with a bar for each of its steepest parameters."""
    names, slopes = np.array(list(gradient)), np.array(list(gradient.values()))
    shown, columns = min(len(names), _MOST_BARS), min(len(titles), 2)
    size = (4.6 * columns + 1, (1.3 + 0.25 * shown) * -(-len(titles) // columns))
    for axes, title, own in zip(panels(canvas, len(titles), columns, size), titles, slopes.T):
        steepest = np.sort(np.argsort(-np.abs(own), kind="stable")[:shown])[::-1]
        axes.barh(names[steepest], own[steepest])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params(axis="x", nbins=4)
        axes.set_title(fill(title, 48), fontsize="medium")
        axes.set_xlabel("Derivative, per unit of the parameter")
