"""The plots of spectra, poles, maps and fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from rmopt.base.units import Array
from rmopt.report.figures import BLUE, GREY, RED, log_scale

AXIS_LABELS = {
    "energy_mev": "Energy (meV)",
    "wavelength_nm": "Wavelength (nm)",
    "theta": "θ (degrees)",
    "phi": "φ (degrees)",
}
_VISIBLE_ERROR = 0.01
_MOST_ROWS = 4


def draw_spectrum(
    figure: Figure, unit: str, x: Array, curves: Mapping[str, Array], title: str, error: Array | None
) -> None:
    axes, order = figure.subplots(), np.argsort(x)
    for name, values in curves.items():
        axes.plot(x[order], values[order], label=name, marker="o" if len(x) < 12 else None)
    if error is not None and error.max() > _VISIBLE_ERROR:
        axes.fill_between(
            x[order], error[order], color=GREY, alpha=0.3, linewidth=0, label="truncation\nerror"
        )
    axes.set(xlabel=AXIS_LABELS[unit], ylabel="Share of the incident power", title=title)
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(1, axes.get_ylim()[1]))
    figure.legend(loc="outside right upper")


def draw_over_angles(
    figure: Figure, axes: Mapping[str, Array], values: Mapping[str, Array], title: str, error: Array | None
) -> None:
    """`values` run over the `axes`: the angles, and last the energy or wavelength.

    One axis with several points gives curves, two give maps, and three a row of maps for a few of phi.
    """
    long = [name for name, points in axes.items() if len(points) > 1] or [list(axes)[-1]]
    title = ", ".join([title, *(f"{name} = {axes[name][0]:g}" for name in axes if name not in long)])
    shape = [len(axes[name]) for name in long]
    values = {name: each.reshape(shape) for name, each in values.items()}
    if len(long) == 1:
        draw_spectrum(figure, long[0], axes[long[0]], values, title, None if error is None else error.ravel())
        return
    if error is not None and error.max() > _VISIBLE_ERROR:
        title += f", truncation error up to {error.max():.1g}"
    x, y = ((name, axes[name]) for name in (long[0], long[-1]))
    if len(long) == 2:
        draw_maps(figure, x, y, {name: each.T for name, each in values.items()}, title)
        return
    shown = np.unique(np.linspace(0, shape[1] - 1, _MOST_ROWS).round().astype(int))
    figure.set_size_inches(11, 3.2 * len(shown))
    figure.suptitle(title)
    for row, place in zip(figure.subfigures(len(shown), squeeze=False)[:, 0], shown):
        maps = {name: each[:, place].T for name, each in values.items()}
        _draw_map_row(row, x, y, maps, f"φ = {axes['phi'][place]:g}°")


def draw_poles(figure: Figure, energy: Array, q: Array, title: str, spurious: Array | None = None) -> None:
    axes = figure.subplots()
    doubtful = np.zeros(len(q), bool) if spurious is None else spurious
    axes.scatter(energy[~doubtful], q[~doubtful], color=BLUE, s=30 if len(q) < 100 else 8)
    if doubtful.any():
        axes.scatter(energy[doubtful], q[doubtful], color=RED, marker="x", label="spurious")
        axes.legend()
    axes.set(xlabel="Re E (meV)", ylabel="Q", title=title)
    if np.isfinite(q).any():
        log_scale(axes)


def draw_maps(
    figure: Figure, x: tuple[str, Array], y: tuple[str, Array], maps: Mapping[str, Array], title: str
) -> None:
    """`maps` are [y, x]."""
    figure.set_size_inches(11, 3.8)
    _draw_map_row(figure, x, y, maps, title)


def _draw_map_row(
    figure: FigureBase, x: tuple[str, Array], y: tuple[str, Array], maps: Mapping[str, Array], title: str
) -> None:
    rows, columns = np.argsort(y[1]), np.argsort(x[1])
    panels = figure.subplots(1, len(maps), sharey=True)
    for axes, (name, values) in zip(panels, maps.items()):
        mesh = axes.pcolormesh(
            x[1][columns],
            y[1][rows],
            values[rows][:, columns],
            vmin=0,
            vmax=max(values.max(), 0.01),
            cmap="magma",
            rasterized=True,
        )
        axes.set(xlabel=AXIS_LABELS.get(x[0], x[0]), title=name)
        figure.colorbar(mesh, ax=axes)
    panels[0].set_ylabel(AXIS_LABELS.get(y[0], y[0]))
    figure.suptitle(title)


def draw_convergence(
    figure: Figure, harmonics: Array, change: Array, tolerance: float, recommended: int
) -> None:
    axes = figure.subplots()
    axes.plot(harmonics[:-1], np.maximum(change[:-1], 1e-16), marker="o")
    axes.axhline(tolerance, color=GREY, linestyle="--", label="tolerance")
    axes.axvline(recommended, color=RED, linestyle=":", label=f"recommended: {recommended}")
    axes.set(xlabel="Harmonics", ylabel=f"Largest |ΔR| or |ΔT| from {harmonics[-1]} harmonics")
    log_scale(axes)
    axes.legend()


def draw_fields(
    figure: Figure,
    labels: tuple[str, str],
    across: Array,
    down: Array,
    fields: Mapping[str, Array],
    outline: Array,
    title: str,
) -> None:
    """`fields` are [xyz, down, across], and `outline` numbers the materials on the same grid."""
    figure.set_size_inches(8, 5.5)
    panels: Any = figure.subplots(1, len(fields), sharey=True)
    for axes, (name, values) in zip(panels, fields.items()):
        mesh = axes.pcolormesh(
            across, down, np.linalg.norm(values, axis=0), cmap="magma", vmin=0, rasterized=True
        )
        for number in np.unique(outline)[1:]:
            axes.contour(across, down, outline == number, [0.5], colors="white", linewidths=0.6)
        axes.set(
            xlabel=f"{labels[0]} (nm)",
            title=f"|{name}|",
            aspect=1 if np.ptp(down) < 8 * np.ptp(across) else "auto",
        )
        figure.colorbar(mesh, ax=axes, shrink=0.8)
    panels[0].set_ylabel(f"{labels[1]} (nm)")
    if labels[1] == "z":
        panels[0].invert_yaxis()
    figure.suptitle(title)


def draw_gradient(figure: Figure, titles: list[str], gradient: dict[str, Array]) -> None:
    """One panel per objective, with a bar for each of its steepest parameters."""
    names, slopes = np.array(list(gradient)), np.array(list(gradient.values()))
    shown = min(len(names), 30)
    figure.set_size_inches(3.8 * min(len(titles), 2) + 1, (1.3 + 0.25 * shown) * -(-len(titles) // 2))
    for number, (title, own) in enumerate(zip(titles, slopes.T), start=1):
        axes = figure.add_subplot(-(-len(titles) // 2), min(len(titles), 2), number)
        steepest = np.sort(np.argsort(-np.abs(own), kind="stable")[:shown])[::-1]
        axes.barh(names[steepest], own[steepest])
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params(axis="x", nbins=4)
        axes.set(title=title, xlabel="Derivative, per unit of the parameter")
