"""The arrows that show where the light comes from, in a cut along x."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from rmopt.base.units import HBAR_C, Array
from rmopt.report.figures import RED
from rmopt.structure.light import Light
from rmopt.structure.materials import Material

_LENGTH = 18  # points


def _angles(light: Light, above: Material) -> list[tuple[float, float]]:
    """Each theta and phi. With a fixed wavevector, theta changes with energy, and only real ones count."""
    if light.k_parallel is None:
        return [(each.theta, each.phi) for each in light.directions]
    kx, ky = light.k_parallel
    wavenumbers = np.sqrt(above.eps(light.energies) + 0j).real * light.energies / HBAR_C
    sines = np.hypot(kx, ky) / wavenumbers[wavenumbers > np.hypot(kx, ky)]
    return [(theta, np.degrees(np.arctan2(ky, kx))) for theta in np.degrees(np.arcsin(sines))]


def _spanned(symbol: str, degrees: Array) -> str:
    return f"{symbol} = " + " to ".join(
        dict.fromkeys(f"{end:.3g}°" for end in (degrees.min(), degrees.max()))
    )


def draw_incidence(axes: Axes, lights: Sequence[Light], above: Material, z: float) -> None:
    """The outermost directions as seen along y, ending at depth `z`. They keep their angles at any scale."""
    if not (angles := [each for light in lights for each in _angles(light, above)]):
        return
    theta, phi = np.array(angles).T
    tilts = np.arctan(np.tan(np.radians(theta)) * np.cos(np.radians(phi))).round(9)
    arrow = {"arrowstyle": "-|>", "color": RED, "shrinkA": 0, "shrinkB": 0}
    for tilt in sorted({tilts.min(), tilts.max()}):
        tail = (-_LENGTH * np.sin(tilt), _LENGTH * np.cos(tilt))
        axes.annotate("", (0, z), tail, textcoords="offset points", arrowprops=arrow)
    if theta.any():
        text = ", ".join([_spanned("θ", theta), *[_spanned("φ", phi)] * bool(phi.any())])
        place = (6 - _LENGTH * min(np.sin(tilts.min()), 0), _LENGTH / 2)
        axes.annotate(text, (0, z), place, textcoords="offset points", color=RED, size="x-small", va="center")
