"""The axes of plots: their units, labels and ticks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rmopt.base.units import HC, Array

AXIS_LABELS = {
    "energy_mev": "Energy (meV)",
    "wavelength_nm": "Wavelength (nm)",
    "theta": "θ (degrees)",
    "phi": "φ (degrees)",
}
_VALUE_TEXTS = {"energy_mev": "{} meV", "wavelength_nm": "{} nm", "theta": "θ = {}°", "phi": "φ = {}°"}
_MARKED = 12  # a curve of fewer points shows them


def in_unit(energy_mev: Any, unit: str) -> Array:
    return np.array(energy_mev, float) if unit == "energy_mev" else HC / np.array(energy_mev, float)


def value_text(key: str, value: Any) -> str:
    """Such as "1550 nm" or "θ = 30°"."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return form.format(text) if (form := _VALUE_TEXTS.get(key.removeprefix("light."))) else f"{key} = {text}"


def marker_for(points: Sequence[Any] | Array) -> str | None:
    return "o" if len(points) < _MARKED else None


class Axis(NamedTuple):
    """A unit, an angle or a job's key, with its values: numbers, or choices that are set out evenly."""

    key: str
    values: Sequence[Any] | Array
    is_joined: bool = True  # whether anything lies between its values

    @property
    def is_numeric(self) -> bool:
        return all(
            isinstance(each, int | float | np.number) and type(each) is not bool for each in self.values
        )

    @property
    def places(self) -> Array:
        return np.array(self.values, float) if self.is_numeric else np.arange(len(self.values))

    @property
    def rising(self) -> Array:
        """Picks each distinct value once, in order."""
        return np.unique(self.places, return_index=True)[1]

    @property
    def line_style(self) -> dict[str, Any]:
        if self.is_joined and self.is_numeric:
            return {"marker": marker_for(self.values)}
        return {"marker": "o", "linestyle": "none", "markersize": 6 if marker_for(self.values) else 3}

    def text(self, place: int = 0) -> str:
        return value_text(self.key, self.values[place])

    def label(self, axes: Axes, which: str = "x") -> None:
        axis = getattr(axes, f"{which}axis")
        axis.set_label_text(AXIS_LABELS.get(self.key.removeprefix("light."), self.key))
        if not self.is_numeric:
            axis.set_ticks(self.places, [str(each)[:20] for each in self.values])
