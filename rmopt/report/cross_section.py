"""A cut through a stack along x, in which every layer can be seen."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from rmopt.base.units import Array
from rmopt.report.figures import GREY
from rmopt.report.incidence import draw_incidence
from rmopt.structure.light import Light
from rmopt.structure.materials import Material
from rmopt.structure.sections import section_at
from rmopt.structure.stack import Placed, Stack
from rmopt.structure.twist import placed_materials

_POINTS = 1200
_SLOPED_ROWS = 80  # in which a layer with sloped walls is painted
_THINNEST = 1 / 40  # of the stack: a thinner layer is enlarged
_TRUE_SHAPES = (1 / 12, 2.5)  # a cut whose height over its width lies between these is drawn to scale
_MOST_LABELS = 14
_SHEET_WIDTH = 3  # points


def material_numbers(stack: Stack, placed: Placed, points: Array, materials: Sequence[Material]) -> Array:
    """The place among `materials` of a layer's material at each of the `points` [..., xy]."""
    found = placed_materials(stack, placed, points.reshape(-1, 2))
    distinct = {id(each): each for each in found}  # hashing a material is slow
    numbers = {key: materials.index(each) for key, each in distinct.items()}
    return np.reshape([numbers[id(each)] for each in found], points.shape[:-1])


def drawn_heights(layers: Sequence[Placed]) -> Array:
    """Each layer's thickness, unless it is too thin to see. Two sheets that touch are set apart."""
    thickness = np.array([each.layer.thickness for each in layers], float)
    least = thickness.sum() * min(_THINNEST, 0.5 / max(len(layers), 1)) or 1.0
    is_sheet = np.array([each.layer.is_sheet for each in layers], bool)
    has_neighbour = is_sheet & (np.append(is_sheet[1:], False) | np.append(False, is_sheet[:-1]))
    return np.where(is_sheet & ~has_neighbour, 0.0, np.maximum(thickness, least))


def draw_cut(
    axes: Axes,
    stack: Stack,
    colours: Mapping[Material, str],
    reach: float,
    y: float | None,
    lights: Sequence[Light],
) -> set[Material]:
    """From x = −`reach` to `reach`. It returns the materials that it shows."""
    layers, materials = stack.written_layers(), list(colours)
    heights, x = drawn_heights(layers), np.linspace(-reach, reach, _POINTS)
    faces = np.append(0, np.cumsum(heights))  # where each layer's top is drawn, and the last one's bottom
    is_linear = np.allclose(heights, [each.layer.thickness for each in layers])
    to_scale = is_linear and _TRUE_SHAPES[0] < faces[-1] / (2 * reach) < _TRUE_SHAPES[1]
    margin = 0.15 * (max(faces[-1], reach) if to_scale else faces[-1] or reach)
    palette = np.array([to_rgba(each) for each in colours.values()])

    def paint(numbers: Array, top: float, bottom: float) -> None:
        axes.imshow(palette[numbers], extent=(-reach, reach, bottom, top), interpolation="nearest")

    media, seen, ends = stack.media, set(), []
    for inner, plate, face, step in zip(
        (media.above, media.below), media.plates, (0.0, faces[-1]), (-margin, margin)
    ):
        for medium in [inner, plate.outside] if plate else [inner]:
            paint(np.array([[materials.index(medium)]]), *sorted((face, face + step)))
            seen.add(medium)
            face += step
        if plate:
            text = f"incoherent plate, {plate.thickness / 1e6:.4g} mm"
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            axes.text(
                0.97 * reach, face - 1.5 * step, text, ha="right", va="center", size="x-small", bbox=box
            )
        ends.append(face)
    for each, top, bottom in zip(layers, faces, faces[1:]):
        rows, line = _SLOPED_ROWS if each.layer.is_sloped else 1, np.column_stack([x, 0 * x + (y or 0.0)])
        sections = (section_at(stack, each, (row + 0.5) / rows) for row in range(rows))
        numbers = np.array([material_numbers(stack, section, line, materials) for section in sections])
        seen |= {materials[number] for number in np.unique(numbers)}
        if not each.layer.is_sheet:
            paint(numbers, top, bottom)
            continue
        for number in filter(lambda number: materials[number].is_sheet, np.unique(numbers)):
            depths = np.where(numbers[0] == number, (top + bottom) / 2, np.nan)
            axes.plot(x, depths, color=palette[number], linewidth=_SHEET_WIDTH, solid_capstyle="butt")
    axes.set(xlim=(-reach, reach), ylim=ends[::-1], aspect=1 if to_scale else "auto")
    draw_incidence(axes, lights, media.outer.above, ends[0] + 0.95 * margin)
    scale = "" if to_scale else ", not to scale" if is_linear else ", thin layers enlarged"
    axes.set(xlabel="x (nm)" + ("" if y is None else f", at y = {y:g} nm"), ylabel=f"z (nm){scale}")
    if not is_linear:
        _tick_faces(axes, faces, np.array([*(each.top for each in layers), stack.thickness]))
    elif not stack.thickness:
        axes.set_yticks([0])
    _label_layers(axes, layers, (faces[:-1] + faces[1:]) / 2, faces[-1] + 2 * margin)
    return seen


def _tick_faces(axes: Axes, faces: Array, depths: Array) -> None:
    """The true depths, at those faces that leave room for a number."""
    kept = [0]
    for number, face in enumerate(faces):
        if face - faces[kept[-1]] > faces[-1] / 12:
            kept.append(number)
    axes.set_yticks(faces[kept], [f"{depth:.5g}" for depth in depths[kept]])


def _label_layers(axes: Axes, layers: Sequence[Placed], middles: Array, height: float) -> None:
    """Each layer's thickness, on the right. Of very many layers, only the sheets are named."""
    named = list(zip(layers, middles))
    if len(named) > _MOST_LABELS:
        named = [pair for pair in named if pair[0].layer.is_sheet][:_MOST_LABELS]
    if not named:
        return
    # Labels are pushed apart, down and up alike: the mean of the two keeps their distance.
    steps, wanted = height / (_MOST_LABELS + 2) * np.arange(len(named)), np.array([at for _, at in named])
    down, up = np.maximum.accumulate(wanted - steps), np.minimum.accumulate((wanted - steps)[::-1])[::-1]
    where = ("axes fraction", "data")
    for (each, middle), place in zip(named, (down + up) / 2 + steps):
        layer = each.layer
        sheets = ", ".join(dict.fromkeys(own.name[:16] for own in layer.materials if own.is_sheet))
        text = sheets or f"{'gap ' * each.is_gap}{layer.thickness:.4g} nm"
        line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 0}
        axes.annotate(text, (1, middle), (1.04, place), where, where, line, va="center", fontsize="x-small")
