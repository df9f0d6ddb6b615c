"""A design's sensitivity as rows, for the report and for the command, from the content of `result.json`."""

from typing import Any

Row = dict[str, Any]


def error_sizes(result: Row) -> str:
    """Such as "± 2 nm"."""
    has_twist = "twist" in (result["designs"][0]["sensitivity"] or {})
    twist = f", and ± {result['sensitivity_degrees']:g}° of twist" if has_twist else ""
    return f"± {result['sensitivity_nm']:g} nm{twist}"


def _kinds(designs: list[Row]) -> list[str]:
    return list(dict.fromkeys(kind for design in designs for kind in design["sensitivity"] or ()))


def value_rows(result: Row, designs: list[Row]) -> list[Row]:
    """Without the Q objectives, whose values mix what `resonance_rows` keeps apart."""
    resonant = {each["objective"] for each in result["spectra"] if each["goal"] == "resonance"}
    return [
        {"design": design["rank"], "objective": label}
        | {kind: changes[kind][number] if kind in changes else None for kind in _kinds(designs)}
        for design in designs
        if (changes := design["sensitivity"])
        for number, label in enumerate(result["objectives"])
        if number not in resonant
    ]


def resonance_rows(result: Row, designs: list[Row]) -> list[Row]:
    """Two for each resonance: its shift in the job's unit, and its change of Q."""
    is_nm, rows = result["unit"] == "wavelength_nm", []
    unit, place, shift = ("nm", "wavelength_nm", "shift_nm") if is_nm else ("meV", "re_mev", "shift_mev")
    for design in designs:
        for pole, drifts in zip(design["resonances"], design["resonance_sensitivity"] or ()):
            if pole["q"] is None:
                continue
            name = f"{pole[place]:.7g} {unit}, Q = {pole['q']:.6g}"
            for change, key, scale in ((f"shift ({unit})", shift, 1), ("Q (%)", "relative_q_change", 100)):
                found = {kind: drifts[kind][key] if kind in drifts else None for kind in _kinds(designs)}
                scaled = {kind: value and scale * value for kind, value in found.items()}
                rows.append({"design": design["rank"], "resonance": name, "change": change} | scaled)
    return rows
