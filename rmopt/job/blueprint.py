"""Builds a job's stacks from its tables, for any values of what is free."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmopt.base.errors import InputError, located, require
from rmopt.base.tracing import Traced, number, value_of
from rmopt.job.drafter import Drafter, lattice_from, stretch_from
from rmopt.job.free import KeyPath, substituted
from rmopt.job.material_tables import MaterialTable
from rmopt.job.materials import material_from
from rmopt.job.schema import parse
from rmopt.job.structure_tables import CellTable, ItemTable, LatticeTable, PlateTable
from rmopt.job.tensor_materials import check_medium
from rmopt.problem.expressions import Scope, evaluated, expressions_in
from rmopt.problem.parameters import Freeform, Parameter, scope_of
from rmopt.problem.space import Draft
from rmopt.structure.lattice import Lattice, as_vector
from rmopt.structure.stack import Item, Media, Orientation, Plate, Slab, Stack, own_lattice
from rmopt.structure.twist import lattices_of


@dataclass(frozen=True)
class SlabRecipe:
    """A family's table, and where in it the free values go."""

    drafter: Drafter  # of a typical design
    name: str
    data: dict[str, Any]
    paths: tuple[KeyPath, ...]
    parameters: tuple[Parameter, ...]  # those of the job's that the table depends on
    freeforms: tuple[Freeform, ...]

    def table(self, values: tuple[Any, ...], scope: Scope) -> dict[str, Any]:
        """With nothing left free, and each freeform shape as stripes."""
        table = evaluated(substituted(self.data, dict(zip(self.paths, values))), scope)
        for freeform in reversed(self.freeforms):
            _, layer, _, place, _ = self.paths[freeform.first]
            shapes = table["layers"][layer]["shapes"]
            shapes[place : int(place) + 1] = _stripes(shapes[place]["material"], *values[freeform.places])
        return table

    def slab(self, drafter: Drafter, values: tuple[Any, ...], scope: Scope) -> Slab:
        with located(f"slabs.{self.name}"):
            return drafter.slab(self.name, self.table(values, scope))

    def __call__(self, values: tuple[Any, ...]) -> Slab:
        """A member on the typical lattice. `values` go on with those of the free `parameters`."""
        own, shared = values[: len(self.paths)], values[len(self.paths) :]
        free = [each.key for each in self.parameters if each.is_free]
        return self.slab(self.drafter, own, scope_of(self.parameters, dict(zip(free, shared))))


def _stripes(material: str, count: Any, start: Any, *lengths: Any) -> list[dict[str, Any]]:
    """`lengths` are the widths and spacings in turn. In a batch, absent stripes have no width."""
    stripes = []
    for width, spacing in list(zip(lengths[::2], lengths[1::2]))[: int(np.max(value_of(count)))]:
        stripes.append(
            {"kind": "stripe", "material": material, "width": width, "center": number(start + width / 2)}
        )
        start = start + width + spacing
    return stripes


def check_orientation(orientation: Orientation, lattice: Lattice) -> None:
    if orientation.rotate and not lattice.has_symmetry(Orientation(rotate=orientation.rotate).in_plane):
        cause = f"a turn by {orientation.rotate:g}° is not a symmetry of this lattice"
        raise InputError(f"{cause}; `twist` turns the lattice too", "rotate")
    if orientation.mirror and not lattice.has_symmetry(Orientation(mirror=True).in_plane):
        raise InputError("the mirror x → −x is not a symmetry of this lattice", "mirror")


@dataclass(frozen=True)
class TableBlueprint:
    """The tables hold expressions. `drafter` has the lattice and the materials of a typical design."""

    drafter: Drafter
    lattice_table: dict[str, Any]
    material_tables: dict[str, Any]
    window: tuple[float, float]
    media_names: dict[str, str]
    recipes: dict[str, SlabRecipe]
    tolerance: float
    plate_tables: dict[str, Any]  # of the "cover" and the "substrate", where there are any

    @cached_property
    def _varied_materials(self) -> dict[str, Any]:
        return {name: table for name, table in self.material_tables.items() if expressions_in(table)}

    def with_harmonics(self, harmonics: int) -> Self:
        drafter = replace(self.drafter, lattice=self.drafter.lattice.with_harmonics(harmonics))
        return replace(self, drafter=drafter, lattice_table=self.lattice_table | {"harmonics": harmonics})

    def period(self, scope: Scope, family: str) -> Any:
        """Of a family's 1D lattice."""
        if own := self.recipes[family].data.get("lattice"):
            with located(f"slabs.{family}.lattice"):
                return parse(CellTable, evaluated(own, scope)).period[0]
        with located("lattice"):
            return parse(LatticeTable, evaluated(self.lattice_table, scope)).period[0]

    def _lattice(self, scope: Scope) -> tuple[Lattice, Any]:
        """And its stretch; see `Stack`."""
        typical = self.drafter.lattice
        if not expressions_in(self.lattice_table):
            return typical, None
        with located("lattice"):
            table = parse(LatticeTable, evaluated(self.lattice_table, scope))
            is_batch = typical.dimensions == 1 and isinstance(table.period[0], Traced)
            lattice = typical if is_batch else lattice_from(table, table.harmonics)
            return lattice, stretch_from(table, lattice)

    def drafter_for(self, scope: Scope) -> tuple[Drafter, Any]:
        """And the lattice's stretch."""
        (lattice, stretch), materials = self._lattice(scope), dict(self.drafter.materials)
        for name, table in self._varied_materials.items():
            with located(f"materials.{name}"):
                parsed = parse(MaterialTable, evaluated(table, scope))
                materials[name] = material_from(parsed, name, self.window, self.drafter.folder)
        return replace(self.drafter, lattice=lattice, materials=materials), stretch

    def media(self, drafter: Drafter, scope: Scope) -> Media:
        media = {key: drafter.material(name, f"stack.{key}") for key, name in self.media_names.items()}
        for key, medium in media.items():
            check_medium(medium, f"stack.{key}")
        plates = {}
        for key, data in self.plate_tables.items():
            with located(f"stack.{key}"):
                table, side = (
                    parse(PlateTable, evaluated(data, scope)),
                    "above" if key == "cover" else "below",
                )
                with located("thickness"):
                    require(table.thickness > 0, "must be above zero; for no plate, leave the table out")
                plates[key] = Plate(number(table.thickness), outside=media[side])
                media[side] = drafter.material(table.material)
                check_medium(media[side], "material")
        return Media(media["above"], media["spacer"], media["below"], **plates)

    def stack(self, draft: Draft) -> Stack:
        drafter, stretch = self.drafter_for(draft.scope)
        items = []
        tied: dict[str, Slab] = {}
        for position, each in enumerate(draft.items):
            slab = tied.get(each.family) or self.recipes[each.family].slab(drafter, each.values, draft.scope)
            if not each.values:  # one object, so that the solver finds it is one slab
                tied[each.family] = slab
            with located(f"stack.items[{position}]"):
                placement = {"slab": each.family, "gap": each.gap, "shift": each.shift, "twist": each.twist}
                table = parse(ItemTable, placement)
                check_orientation(each.orientation, own_lattice(slab, drafter.lattice))
            gap, twist = number(table.gap), number(table.twist)
            items.append(Item(slab, gap, as_vector(table.shift), each.orientation, twist))
        stack = Stack(
            drafter.lattice, tuple(items), self.media(drafter, draft.scope), stretch, self.tolerance
        )
        if stack.is_twisted:
            lattices_of(stack)  # which refuses a third one
        return stack
