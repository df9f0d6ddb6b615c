"""Places in the spectrum, as a message gives them."""

from rmopt.base.units import HC


def place_text(energy_mev: float, unit: str, digits: int = 6) -> str:
    """`unit` is the key of the job's light."""
    is_nm = unit == "wavelength_nm"
    return f"{HC / energy_mev:.{digits}g} nm" if is_nm else f"{energy_mev:.{digits}g} meV"
