"""The keys that say where in a stack an absorption or an intensity is measured."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rmopt.base.errors import InputError, counted, suggest
from rmopt.job.schema import NonNegative, Table, Whole
from rmopt.problem.space import Space
from rmopt.problem.states import AS_BUILT, State, least_gap
from rmopt.structure.probes import Absorber, Plane, Probe, absorbs, item_name

_OF_PLANES = ["height", "fraction", "component"]


class ProbeKeys(Table):
    item: Whole | None = None
    material: str = ""
    height: NonNegative | None = None
    fraction: Annotated[float, Field(ge=0, le=1)] = 0.5
    component: Literal["all", "xy", "z"] = "all"


def probe_from(
    table: ProbeKeys, quantity: str, space: Space, window: tuple[float, float], states: Sequence[State] = ()
) -> Probe | None:
    """None for a quantity of the whole stack. The `window` is the range of energies that count."""
    if quantity != "intensity":
        table.refuse(_OF_PLANES, 'goes with `quantity = "intensity"` only')
        if quantity != "A":
            table.refuse(["item"], 'goes with `quantity = "A"` or "intensity" only')
    if quantity != "A":
        table.refuse(["material"], 'goes with `quantity = "A"` only')
    item = None if table.item is None else _index_of(table.item, space)
    if quantity == "intensity":
        return _plane(table, item, space, states or [AS_BUILT])
    if item is None and not table.given("material"):
        return None
    _check_absorber(table, item, space, window, may_change=space.surroundings_vary or bool(states))
    return Absorber(item, table.material)


def _index_of(item: int, space: Space) -> int:
    if abs(item) not in range(1, (count := min(space.count.choices)) + 1):
        stack = "the shortest design" if space.count.is_free else "the stack"
        raise InputError(
            f"{stack} has {counted(count, 'item')}, so there is no item {item}; "
            "items count from 1 at the top, or from -1 at the bottom",
            "item",
        )
    return item - (item > 0)


def _plane(table: ProbeKeys, item: int | None, space: Space, states: Sequence[State]) -> Plane:
    if item is None:
        raise InputError("is missing; the plane lies in the gap above this item, counted from 1", "item")
    if table.height is None:
        return Plane(item, None, table.fraction, table.component)
    table.refuse(["fraction"], "cannot go with `height`, which places the plane too")
    for place in space.places_of(item):
        for state in states:
            if (gap := least_gap(space, state, place)) is not None and gap < table.height:
                raise InputError(
                    f"{table.height:g} nm is outside the gap above {item_name(place)}, which can be as "
                    f"narrow as {gap:g} nm; widen stack.items[{place}].gap, or give a `fraction` of it",
                    "height",
                )
    return Plane(item, float(table.height), component=table.component)


def _check_absorber(
    table: ProbeKeys, item: int | None, space: Space, window: tuple[float, float], may_change: bool
) -> None:
    """A part that is not there, or that cannot absorb, would give zero for every design."""
    media = space.media
    if item is None:
        families, where = space.used_families, "the stack"
        around = [media.spacer, media.below, media.outer.below, *[media.above] * (media.cover is not None)]
    else:
        names = (name for place in space.places_of(item) for name in space.items[place].slab.choices)
        families, where, around = list(map(space.family, names)), item_name(item), []
    held = [*around, *(each for family in families for slab in family.extremes for each in slab.materials)]
    if table.given("material"):
        known = sorted({each.name for each in held})
        if table.material not in known:
            raise InputError(
                f"{where} holds no {table.material!r}; {suggest(table.material, known)}", "material"
            )
        held, where = [each for each in held if each.name == table.material], table.material
    if not may_change and not any(absorbs(each, np.linspace(*window, 33)) for each in set(held)):
        raise InputError(
            f"{where} absorbs nothing at these energies", "material" if table.material else "item"
        )
