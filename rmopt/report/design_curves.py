"""The curves of a design's objectives, from `spectra` in `result.json`. Objectives on one curve share it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rmopt.base.units import Array
from rmopt.report.scales import in_unit, marker_for, value_text

Result = dict[str, Any]
Points = tuple[Array, Array]  # x and y
_SAME = 1e-9
_MOST_CURVES = 8  # in one panel
_MOST_LISTED = 2  # objectives in the legend of one curve


class Aim(NamedTuple):
    """What one objective wants of a curve."""

    number: int  # counted from 1
    label: str
    goal: str | None  # None where the curve only stands in, as for a Q
    spans: list[Array]  # along the curve's axis; none if the whole of it counts
    target: Points | None


@dataclass
class Curve:
    quantity: str
    axis: str  # the job's unit, "theta" or "phi"
    names: list[str]  # several settings may give one curve
    exact: Points
    aims: list[Aim]
    dots: tuple[str, Points] | None = None  # with their name in the legend
    poles: Array = field(default_factory=lambda: np.zeros(0))
    at: str = ""  # the energy of a curve over angle, if there are others

    @property
    def is_point(self) -> bool:
        return len(self.exact[0]) == 1

    @property
    def is_phase(self) -> bool:
        return self.quantity.startswith("phase")

    def is_same(self, other: "Curve") -> bool:
        """Flat curves, such as those of closed orders, are alike by accident, so their names must agree."""
        is_telling = np.ptp(self.exact[1]) > _SAME or other.names[0] in self.names
        is_alike = (self.quantity, self.axis, self.at) == (other.quantity, other.axis, other.at)
        return bool(is_telling and is_alike) and all(map(are_equal, self.exact, other.exact))

    def legend(self, is_numbered: bool) -> str:
        texts = list(dict.fromkeys(f"{aim.number}. " * is_numbered + aim.label for aim in self.aims))
        if len(texts) > _MOST_LISTED:
            numbers = ", ".join(dict.fromkeys(str(aim.number) for aim in self.aims))
            texts = [f"{' = '.join(self.names)}, for objectives {numbers}"]
        return "; ".join(texts) + f", {self.at}" * bool(self.at)


def are_equal(first: Any, second: Any) -> bool:
    first, second = np.array(first, float), np.array(second, float)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=_SAME, equal_nan=True)


def _aim(entry: Result, place: int, spans: list[Array], target: Points | None) -> Aim:
    """Older results have one entry for each objective, and do not name its goal."""
    return Aim(entry.get("objective", place) + 1, entry["label"], entry.get("goal"), spans, target)


def name_of(entry: Result) -> str:
    return str(entry.get("curve", entry["label"]))


def _dots(result: Result, fast: Points) -> tuple[str, Points] | None:
    """Off the library route the fast values are the exact ones again, and only mark a few separate lines."""
    if result.get("route", "library") == "library":  # the only one of release 0.1.0
        return "fast", fast
    return ("the job's points", fast) if marker_for(fast[0]) else None


def _over_energy(entry: Result, place: int, result: Result) -> Curve:
    unit, target = result["unit"], entry["target"]
    spans = [np.sort(in_unit(band, unit)) for band in entry["bands"]]
    fast = in_unit(entry["energy_mev"], unit), np.array(entry["fast"], float)
    return Curve(
        entry["quantity"],
        unit,
        [name_of(entry)],
        (in_unit(entry["exact_energy_mev"], unit), np.array(entry["exact"], float)),
        [_aim(entry, place, spans, target and (in_unit(target[0], unit), np.array(target[1], float)))],
        _dots(result, fast),
        in_unit([pole[0] for pole in entry["poles"]], unit),
    )


def _over_angle(entry: Result, place: int, unit: str) -> Iterator[Curve]:
    """One for each of a few energies."""
    angles, places = np.array(entry["angles"], float), in_unit(entry["energy_mev"], unit)
    spans = [np.array(each) for each in entry.get("angle_bands", [])]
    for column, at in enumerate(places):
        exact = np.array(entry["exact"], float)[:, column]
        target = entry["target"] and (angles, np.array(entry["target"], float)[:, column])
        aims, name = [_aim(entry, place, spans, target)], value_text(unit, float(at))
        is_named = len(places) > 1 or entry["map"] is not None
        yield Curve(
            entry["quantity"], entry["axis"], [name_of(entry)], (angles, exact), aims, at=name * is_named
        )


def curves_of(result: Result) -> list[Curve]:
    distinct: list[Curve] = []
    for place, entry in enumerate(result["spectra"]):
        is_angular = "axis" in entry
        for curve in (
            _over_angle(entry, place, result["unit"]) if is_angular else [_over_energy(entry, place, result)]
        ):
            if (known := next((each for each in distinct if each.is_same(curve)), None)) is None:
                distinct.append(curve)
            else:
                known.aims += curve.aims
                known.names = list(dict.fromkeys(known.names + curve.names))
    return distinct


def in_panels(curves: list[Curve]) -> list[list[Curve]]:
    """Those of one quantity over one axis lie together, and so do all single points but those of phases."""
    groups: dict[tuple[Any, ...], list[Curve]] = {}
    for each in curves:
        groups.setdefault((each.is_phase,) if each.is_point else (each.quantity, each.axis), []).append(each)
    panels = []
    for group in groups.values():
        count = 1 if group[0].is_point else -(-len(group) // _MOST_CURVES)
        size = -(-len(group) // count)
        panels += [group[first : first + size] for first in range(0, len(group), size)]
    return panels


def maps_of(result: Result) -> list[list[Result]]:
    """The entries that have a map over angle and energy, with those together whose map is the same."""
    groups: list[list[Result]] = []
    for entry in (each for each in result["spectra"] if each.get("map") is not None):
        keys = "angles", "map"
        same = (own for own in groups if all(are_equal(own[0][key], entry[key]) for key in keys))
        if group := next((own for own in same if own[0]["axis"] == entry["axis"]), None):
            group.append(entry)
        else:
            groups.append([entry])
    return groups
