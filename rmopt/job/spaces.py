"""A job's structure tables as a search space."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, located, suggest
from rmopt.job.blueprint import SlabRecipe, TableBlueprint, check_orientation
from rmopt.job.drafter import Drafter, lattice_from
from rmopt.job.free import KeyPath, free_values, is_free, parameter, substituted, trial_values
from rmopt.job.goals import resonances_sought
from rmopt.job.job_table import JobTable
from rmopt.job.material_tables import MaterialTable
from rmopt.job.materials import material_from
from rmopt.job.schema import key_of, parse
from rmopt.job.structure_tables import CellTable, ItemTable, LatticeTable
from rmopt.problem.expressions import Expression, Scope, evaluated, expressions_in
from rmopt.problem.parameters import Freeform, Parameter, any_free, parameters_in, scope_of
from rmopt.problem.space import Family, ItemSpace, Space
from rmopt.structure.lattice import Lattice
from rmopt.structure.materials import AIR, Material
from rmopt.structure.metals import PEC
from rmopt.structure.stack import Orientation, Slab, own_lattice
from rmopt.structure.twist import ThirdLatticeError

_MOST_STRIPES = 200
_FULLY_TRIED = 12  # a family with more parameters is tried at its corners alone
_RESCUE_DRAWS = 200
_TWIST_DRAWS = 50


def _freeform_paths(data: dict[str, Any]) -> list[KeyPath]:
    def entries(table: Any, key: str) -> list[Any]:
        return table[key] if isinstance(table, dict) and isinstance(table.get(key), list) else []

    return [
        ("layers", number, "shapes", place)
        for number, layer in enumerate(entries(data, "layers"))
        for place, shape in enumerate(entries(layer, "shapes"))
        if isinstance(shape, dict) and shape.get("kind") == "freeform"
    ]


def _freeform_table(shape: dict[str, Any], lattices: list[Lattice], feature: float | None) -> dict[str, Any]:
    """A freeform shape with the free values that it stands for; see `Freeform`."""
    for key in sorted(shape.keys() - {"kind", "material"}):
        raise InputError("is no key of a freeform shape, which takes only a material", key)
    if "material" not in shape:
        raise InputError("is missing", "material")
    if lattices[0].dimensions == 2:
        raise InputError("a freeform shape needs a 1D lattice; in 2D, free the vertices of a polygon", "kind")
    if not feature:
        raise InputError(
            'a freeform shape needs a constraint with quantity = "feature" and a `min` above 0', "kind"
        )
    longest = max(each.vectors[0][0] for each in lattices)
    if (most := min(int(longest / (2.000001 * feature)), _MOST_STRIPES)) < 1:
        raise InputError(f"a stripe and a spacing of {feature:g} nm each do not fit in the period", "kind")
    share = {"min": 0.0, "max": 1.0}
    lengths = {f"{name}{number + 1}": share for number in range(most) for name in ("width", "spacing")}
    return shape | {"stripes": {"choices": list(range(1, most + 1))}, "start": share, **lengths}


def _family_from(
    blueprint: TableBlueprint,
    name: str,
    data: dict[str, Any],
    parameters: list[Parameter],
    feature: float | None,
) -> tuple[Family, SlabRecipe]:
    """`feature` is the least feature size that the constraints allow."""
    drafter, freeform_paths = blueprint.drafter, _freeform_paths(data)
    with located(f"slabs.{name}"):
        cells = _cells(blueprint, data, parameters) if freeform_paths else []
        for path in freeform_paths:
            with located(key_of(path)):
                shape = data["layers"][path[1]]["shapes"][path[3]]
                table = _freeform_table(shape, cells, feature)
            limits.check(len(freeform_paths) * (len(table) - len(shape)), limits.FREE_VALUES, "free values")
            data = substituted(data, {path: table})
        free = dict(free_values(data))
        limits.check(len(free), limits.FREE_VALUES, "free values")
    paths, used = tuple(free), parameters_in(data, parameters)
    freeforms = tuple(
        Freeform(paths.index((*path, "stripes")), free[*path, "stripes"].levels, feature or 0.0)
        for path in freeform_paths
    )
    shared = tuple(each for each in used if each.is_free)
    own = tuple(replace(each, key=f"{name}.{each.key}") for each in free.values())
    recipe = SlabRecipe(drafter, name, data, paths, used, freeforms)
    extremes = _extremes(recipe, own, shared)
    if own_lattice(extremes[0], drafter.lattice).dimensions == 2:
        with located(f"slabs.{name}"):
            _refuse_patterned_pec(extremes)
    return Family(name, own + shared, recipe, extremes, len(shared), freeforms), recipe


def _refuse_patterned_pec(slabs: tuple[Slab, ...]) -> None:
    for position, layer in (each for slab in slabs for each in enumerate(slab.layers)):
        if layer.shapes and any(material is PEC for material in layer.materials):
            raise InputError(
                "`pec` can be patterned on a 1D lattice only, since a 2D Fourier series does not converge "
                "for it; use it in uniform layers or as `below`, or give a real metal",
                f"layers[{position}]",
            )


def _extremes(
    recipe: SlabRecipe, own: tuple[Parameter, ...], shared: tuple[Parameter, ...]
) -> tuple[Slab, ...]:
    """The slabs with each parameter at each of its trial values.

    A value that is wrong as written is refused. A slab whose combination is impossible is left out.
    """
    trials = [trial_values(each) for each in own + shared]
    first, last = (tuple(values[end] for values in trials) for end in (0, -1))
    is_many = len(trials) > _FULLY_TRIED
    varied = [
        (*first[:at], value, *first[at + 1 :])
        for at, values in enumerate(trials)
        for value in values[1 : -1 if is_many else None]
    ]

    def slab(values: tuple[Any, ...]) -> Slab:
        scope = scope_of(recipe.parameters, {each.key: x for each, x in zip(shared, values[len(own) :])})
        resolved = [each.resolved(value, scope) for each, value in zip(own, values)]
        for freeform in recipe.freeforms:
            one_stripe = [1, *resolved[freeform.places][1:]]
            resolved[freeform.places] = freeform.in_nm(one_stripe, 4 * freeform.feature)
        return recipe.slab(recipe.drafter, tuple(resolved), scope)

    slabs: list[Slab] = []
    faults = []
    rng = np.random.default_rng(0)
    random = (
        tuple(each.at(int(rng.integers(each.levels))) for each in own + shared) for _ in range(_RESCUE_DRAWS)
    )
    for count, values in enumerate(chain([first, *varied, last], random)):
        if slabs and count >= len(varied) + 2:
            break
        try:
            slabs.append(slab(values))
        except InputError as fault:
            if not trials or not _depends_on_values(fault, recipe):
                raise
            faults.append(fault)
    if not slabs:
        raise faults[0]
    return tuple(slabs)


def _depends_on_values(fault: InputError, recipe: SlabRecipe) -> bool:
    """Whether the fault lies in a polygon's outline or in the result of an expression."""
    key = fault.key.removeprefix(f"slabs.{recipe.name}.")
    if not key or key.endswith(".vertices") or fault.cause.startswith("the shape spans"):
        return True
    value: Any = recipe.data
    for word in re.findall(r"[^.\[\]]+", key):
        if isinstance(value, list) and word.isdigit():
            value = value[int(word)]
        elif isinstance(value, dict) and word in value:
            value = value[word]
        elif not is_free(value):
            break
    return isinstance(value, Expression) or (is_free(value) and bool(expressions_in(value)))


def _without_expressions(value: Any) -> Any:
    """With zero in their place. They are checked for each design."""
    if isinstance(value, dict):
        return {key: _without_expressions(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_expressions, value))
    return 0.0 if isinstance(value, Expression) else value


def _item_from(data: dict[str, Any], lattices: dict[str, Lattice]) -> ItemSpace:
    """`lattices` are those of the slabs, by name."""
    free = dict(free_values(data))
    first = {path: trial_values(each)[0] for path, each in free.items()}
    trials = [
        first | {path: value}
        for path, each in free.items()
        for value in (each.choices if path == ("rotate",) else ()) or trial_values(each)
    ]
    for values in [first, *trials]:
        table = parse(ItemTable, _without_expressions(substituted(data, values)))
        if table.slab not in lattices:
            raise InputError(f"there is no slab {table.slab!r}; {suggest(table.slab, lattices)}", "slab")
        check_orientation(Orientation(table.flip, table.mirror, table.rotate), lattices[table.slab])
    own = {
        key: parameter(data.get(key, ItemTable.model_fields[key].default), key)
        for key in ("slab", "flip", "mirror", "rotate", "gap", "twist")
    }
    if not own["rotate"].choices:
        raise InputError(
            "takes the lattice's symmetry angles only; give `choices` or `steps`, or use `twist`", "rotate"
        )
    own["rotate"] = replace(
        own["rotate"], choices=tuple(dict.fromkeys(float(angle % 360) for angle in own["rotate"].choices))
    )
    shift = data.get("shift", 0.0)
    if is_free(shift) and "choices" in shift:
        pairs = [each if isinstance(each, list) else [each, 0.0] for each in shift["choices"]]
        return ItemSpace(**own, shift=(Parameter("shift", tuple(pairs)),))
    x, y = shift if isinstance(shift, list) else (shift, 0.0)
    keys = ("shift_x", "shift_y") if isinstance(shift, list) else ("shift", "shift_y")
    return ItemSpace(**own, shift=(parameter(x, keys[0]), parameter(y, keys[1])))


def _count_from(value: Any, listed: int) -> Parameter:
    if value is None:
        return Parameter("count", (listed,))
    each = parameter(value, "count")
    counts = each.choices or (each.low, each.high)
    if not listed or not all(
        type(n) in (int, float) and 1 <= n <= limits.ITEMS and n == int(n) for n in counts
    ):
        raise InputError(f"needs `items`, and whole numbers from 1 to the limit of {limits.ITEMS}", "count")
    return Parameter("count", tuple(map(int, each.choices or range(int(each.low), int(each.high) + 1))))


def _drafter_at(table: JobTable, scope: Scope, window: tuple[float, float], folder: Path) -> Drafter:
    with located("lattice"):
        lattice_table = parse(LatticeTable, evaluated(table.lattice, scope))
        lattice = lattice_from(lattice_table, lattice_table.harmonics)
    materials: dict[str, Material] = {"air": AIR, "pec": PEC}
    for name, data in table.materials.items():
        with located(f"materials.{name}"):
            materials[name] = material_from(
                parse(MaterialTable, evaluated(data, scope)), name, window, folder, resonances_sought(table)
            )
    may_lean = bool(table.robust and table.robust.wall_angle)
    return Drafter(lattice, materials, folder, accuracy=lattice_table.accuracy, may_lean=may_lean)


def _trial_scopes(parameters: list[Parameter]) -> Iterator[Scope]:
    """With every parameter in its middle, at each of its ends, and then at random."""
    free, rng = [each for each in parameters if each.is_free], np.random.default_rng(0)
    ends = [{each.key: trial_values(each)[end] for each in free} for end in (0, -1)]
    random = (
        {each.key: each.at(int(rng.integers(each.levels))) for each in free} for _ in range(_RESCUE_DRAWS)
    )
    for drawn in chain([{}], *([ends, random] if free else [])):
        with suppress(InputError):
            yield scope_of(parameters, drawn)


def _typical_drafter(
    table: JobTable, parameters: list[Parameter], window: tuple[float, float], folder: Path
) -> tuple[Drafter, Scope]:
    """From the first values that are possible."""
    faults = []
    for scope in _trial_scopes(parameters):
        try:
            return _drafter_at(table, scope, window, folder), scope
        except InputError as fault:
            faults.append(fault)
            if not any_free(parameters_in([table.lattice, table.materials], parameters)):
                break
    raise (
        faults[0]
        if faults
        else InputError("some range is empty, whatever the values before it", "parameters")
    )


def _cells(blueprint: TableBlueprint, slab: dict[str, Any], parameters: list[Parameter]) -> list[Lattice]:
    """A slab's lattice, for some values of the parameters that cover their ranges."""
    table = slab.get("lattice", blueprint.lattice_table)
    found, faults = [], []
    for scope in _trial_scopes(list(parameters_in(table, parameters))):
        try:
            with located("lattice"):
                kind = CellTable if "lattice" in slab else LatticeTable
                found.append(lattice_from(parse(kind, evaluated(table, scope)), 1))
        except InputError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    return found


def space_from(
    table: JobTable, parameters: list[Parameter], window: tuple[float, float], folder: Path
) -> tuple[Space, dict[str, Material]]:
    """And the materials of a typical design."""
    drafter, scope = _typical_drafter(table, parameters, window, folder)
    media = {key: getattr(table.stack, key) for key in ("above", "spacer", "below")}
    plates = {key: data for key in ("cover", "substrate") if (data := getattr(table.stack, key)) is not None}
    blueprint = TableBlueprint(
        drafter, table.lattice, table.materials, window, media, {}, _solver_tolerance(table), plates
    )
    feature = max((each.min for each in table.constraints if each.quantity == "feature"), default=None)
    families = []
    for name, data in table.slabs.items():
        family, blueprint.recipes[name] = _family_from(blueprint, name, data, parameters, feature)
        families.append(family)
    lattices = {family.name: own_lattice(family.extremes[0], drafter.lattice) for family in families}
    items = []
    for position, data in enumerate(table.stack.items):
        with located(f"stack.items[{position}]"):
            items.append(_item_from(data, lattices))
    with located("stack"):
        count = _count_from(table.stack.count, len(items))
    most = max(count.choices)
    space = Space(
        drafter.lattice,
        blueprint.media(drafter, scope),
        tuple(families),
        tuple((items + items[-1:] * most)[:most]),
        count,
        blueprint,
        scope,
        tuple(parameters),
        tuple(
            expressions_in(
                [
                    table.lattice,
                    table.materials,
                    plates,
                    [each.get("lattice") for each in table.slabs.values()],
                ]
            )
        ),
    )
    limits.check(len(space.genes), limits.FREE_VALUES, "free values", "stack")
    _ = space.samples  # a job with no possible design is refused here
    if space.is_twisted:
        _refuse_third_lattice(space)
    return space, drafter.materials


def _solver_tolerance(table: JobTable) -> float:
    """The orders between two lattices must not spoil an `accuracy` that the job asks for."""
    return min(table.search.tolerance, table.lattice.get("accuracy", 1.0) / 5)


def _refuse_third_lattice(space: Space) -> None:
    """Free twists may agree in the middle of their ranges, and nowhere else."""
    faults = []
    for genome in np.random.default_rng(0).random((_TWIST_DRAWS, len(space.genes))):
        try:
            space.stack(genome)
            return
        except ThirdLatticeError as fault:
            faults.append(fault)
        except InputError:
            continue
    if faults:
        raise faults[0]
