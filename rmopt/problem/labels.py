"""Labels that tell a job's objectives apart, and its constraints."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from rmopt.base.units import HC
from rmopt.problem.objectives import Constraint, Objective

_MOST_LISTED = 3


def _listed(texts: Sequence[str]) -> str:
    return ", ".join(texts) if len(texts) <= _MOST_LISTED else f"{texts[0]} … {texts[-1]}"


def _where(unit: str, objective: Objective) -> str:
    """Such as "1500 to 1520 nm"."""
    is_energy = unit == "energy_mev"
    bands = [(objective.at,)] if objective.is_resonance else objective.bands
    ends = (sorted({each if is_energy else HC / each for each in band}) for band in bands)
    texts = [" to ".join(f"{end:.6g}" for end in own) for own in sorted(ends)]
    return f"{_listed(texts)} {'meV' if is_energy else 'nm'}"


def _polarizations(objective: Objective) -> str:
    return " and ".join(dict.fromkeys(each.light.polarization_name for each in objective.series))


def _angles(name: str, objective: Objective) -> str:
    light = objective.light
    values = light.angle_axes.get(name, (getattr(light, name),))
    return f"{name} = {_listed([f'{each:g}' for each in values])}°"


def _target(objective: Objective) -> str:
    values = set(objective.target[1])
    return f"target {values.pop():g}" if len(values) == 1 else ""


def _notes(objectives: Sequence[Objective], unit: str) -> list[str]:
    """For objectives that share a label: no more than it takes to tell them apart."""
    traits: list[Callable[[Objective], str]] = [
        partial(_where, unit),
        _polarizations,
        partial(_angles, "theta"),
        partial(_angles, "phi"),
        _target,
    ]
    notes = [""] * len(objectives)
    for trait in traits:
        longer = [", ".join(filter(None, (note, trait(each)))) for note, each in zip(notes, objectives)]
        if len(set(longer)) > len(set(notes)):
            notes = longer
    return notes


def _told_apart(objectives: Sequence[Objective | None], labels: Sequence[str], unit: str) -> list[str]:
    """A note for each. Those that nothing else tells apart get their number, counted from 1."""
    notes = [""] * len(labels)
    for label in dict.fromkeys(labels):
        alike = {place: each for place, each in enumerate(objectives) if each and labels[place] == label}
        found = _notes(list(alike.values()), unit)
        for place, note in zip(alike, found):
            notes[place] = note if found.count(note) == 1 else f"{note} #{place + 1}".strip()
    return notes


def labelled_objectives(objectives: Sequence[Objective], unit: str) -> tuple[Objective, ...]:
    notes = _told_apart(objectives, [each.label for each in objectives], unit)
    return tuple(replace(each, note=note) if note else each for each, note in zip(objectives, notes))


def labelled_constraints(constraints: Sequence[Constraint], unit: str) -> tuple[Constraint, ...]:
    notes = _told_apart([each.objective for each in constraints], [each.label for each in constraints], unit)
    return tuple(
        replace(each, objective=replace(each.objective, note=note)) if each.objective and note else each
        for each, note in zip(constraints, notes)
    )


def curve_names(objectives: Sequence[Objective]) -> list[str]:
    """Of what they measure, whatever their goals and bands: such as "T(1,0) at gap = 100, p"."""
    names = [replace(each, note="", reduce="mean").label.split(" ", 1)[1] for each in objectives]
    for trait in (_polarizations, partial(_fixed_angle, "theta"), partial(_fixed_angle, "phi")):
        texts = [trait(each) for each in objectives]
        if len(set(filter(None, texts))) > 1:
            names = [", ".join(filter(None, pair)) for pair in zip(names, texts)]
    return names


def _fixed_angle(name: str, objective: Objective) -> str:
    return "" if name in objective.light.angle_axes else _angles(name, objective)
