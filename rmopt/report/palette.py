"""A colour for each material that suits it, and tells it from the others."""

import re
from collections.abc import Iterable

import numpy as np

from rmopt.base.units import Array
from rmopt.structure.materials import Linear, Material, Measured
from rmopt.structure.sheets import Graphene

_METALS = {
    ("au", "gold"): ("#e0b12c", "#b8860b"),
    ("ag", "silver"): ("#c4c7cc",),
    ("cu", "copper"): ("#c4703c",),
    ("al", "aluminium", "aluminum"): ("#a2a9b3",),
    ("tin",): ("#b89a4a",),  # titanium nitride
    ("pec",): ("#3d3d3d",),
}
_OTHER_METALS = ("#858585", "#5f5a55", "#b3aca0", "#6f7780")
_GRAPHENE = "#111111"
_SHEETS = ("#d0308c", "#e8590c", "#7b2ff7")
# Dielectrics are darker the higher their index. Those that are near in index differ in hue.
_DIELECTRICS = {
    1.8: ("#cfe6f5", "#dcefd6", "#e8ddf2", "#f8dfe0", "#c4efe9"),
    2.8: ("#7fc2b0", "#b39ddb", "#9cc97a", "#e8a0b4", "#7ab3e0"),
    np.inf: ("#40608f", "#7a4a7e", "#2f7466", "#9c4450", "#25304f"),
}
_NEAR_INFRARED = 1000.0  # meV


def colours_of(materials: Iterable[Material]) -> dict[Material, str]:
    """Air is white, and only metals are golden or grey."""
    colours: dict[Material, str] = {}
    for material in dict.fromkeys(materials):
        suited, used = _suited(material), list(colours.values())
        colours[material] = min(suited, key=used.count)
    return colours


def _suited(material: Material) -> tuple[str, ...]:
    """The colours that it may have, the best first."""
    if material.is_sheet:
        is_graphene = isinstance(material.parts[0], Graphene) or "graphene" in material.name.lower()
        return (_GRAPHENE, *_SHEETS) if is_graphene else _SHEETS
    eps = np.mean([_typical_eps(each) for each in material.parts])
    if eps == 1:
        return ("white", *_DIELECTRICS[1.8])
    is_metal = bool(np.any(material.metallic)) or eps.real < 0
    # "Au_film" is gold if it is a metal, and "Al_oxide" is not aluminium. Gold is no metal in blue light.
    words = [word.rstrip("0123456789") for word in re.split(r"[\W_]+", material.name.lower())]
    for names, own in _METALS.items():
        if set(names) & set(words) and (is_metal or len(words) == 1):
            return (*own, *_OTHER_METALS)
    if is_metal:
        return _OTHER_METALS
    return next(own for highest, own in _DIELECTRICS.items() if np.sqrt(abs(eps)) < highest)


def _typical_eps(material: Material) -> Array:
    """At an energy where its data or its formula holds."""
    if isinstance(material, Measured):
        return material.fit.eps(np.array([material.fit.pieces[0].high]))[0]
    return material.eps(np.array([material.at if isinstance(material, Linear) else _NEAR_INFRARED]))[0]
