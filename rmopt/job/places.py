"""Places in the spectrum, as a message gives them."""

from rmopt.base.units import HC


def place_text(energy_mev: float, unit: str, digits: int = 6) -> str:
    """`unit` is the key of the job's light."""
    is_nm = unit == "wavelength_nm"
    return f"{HC / energy_mev:.{digits}g} nm" if is_nm else f"{energy_mev:.{digits}g} meV"


def in_both_units(energy_mev: float) -> str:
    """Where the light's unit is not known, or the key at fault is in meV in any job."""
    return f"{energy_mev:g} meV" + (f" ({HC / energy_mev:g} nm)" if energy_mev else "")
