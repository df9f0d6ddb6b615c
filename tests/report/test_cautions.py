"""Warnings about results that are correct, but easily misread."""

from dataclasses import replace

import numpy as np
import pytest

from rmopt.api.cautions import cautions
from rmopt.fmm.fringes import fringe_counts
from rmopt.fmm.response import Outlets
from rmopt.fmm.solver import solve
from rmopt.problem.missed_lines import missed_lines
from tests.design.test_bands import guided_mode, line_of
from tests.helpers import HC, goal, job, layer, shape


def response_of(case):
    stack, basis = case.stack(), case.basis()
    return solve(stack, Outlets.of(basis, stack.media, case.light.energies), [basis.incident(case.light)])[0]


def said(case, response=None):
    return " ".join(cautions(case, [([case.stack()], response or response_of(case))]))


def grid(start, end, points):
    return {"from": start, "to": end, "points": points}


@pytest.mark.parametrize("depth", [20, 5, 1])
def test_a_line_between_two_points_is_found_by_its_tails(depth):
    pole = line_of(depth)
    coarse = guided_mode(depth, energy_mev=grid(pole.real - 43, pole.real + 57, 21))
    response = response_of(coarse)
    assert response.efficiency("R").max() < 0.5
    assert np.flatnonzero(missed_lines(response)).tolist() == [8]
    assert f"{pole.real - 3:.6g} to {pole.real + 2:.6g} meV" in said(coarse, response)
    assert not said(
        guided_mode(depth, energy_mev=grid(pole.real + 20 * pole.imag, pole.real - 20 * pole.imag, 81))
    )


@pytest.mark.parametrize("points", [30, 77, 200, 501])
def test_thresholds_and_a_tables_kinks_are_no_lines(points):
    ridge = layer(60, "air", shape("stripe", "glass", width=300))
    assert not said(job([ridge], period=600, media={"below": "glass"}, wavelength_nm=grid(550, 950, points)))
    for page in ("Si/Green-2008", "Ag/Johnson"):
        materials = {"it": {"database": f"main/{page}"}}
        assert not said(
            job([layer(30, "it")], harmonics=1, materials=materials, wavelength_nm=grid(350, 800, points))
        )


def test_fringes_are_counted_from_the_optical_thickness():
    def plate(material="glass", points=11, **more):
        return job([layer(100_000, material)], harmonics=1, energy_mev=grid(1300, 1400, points), **more)

    oblique = plate(theta=30)
    step = 2 * 100_000 * np.sqrt(2.25 - 0.25) * 10 / HC
    assert fringe_counts(oblique.stack(), oblique.basis(), oblique.light.energies) == pytest.approx(step)
    assert "fringes" in said(oblique)
    assert "fringes" in " ".join(cautions(oblique, goals=True))
    assert not said(plate(points=201))
    assert not said(plate("Si"))  # opaque
    assert not said(plate(media={"below": "glass"}))  # its lower face does not reflect
    assert not said(job([layer(100_000, "glass")], harmonics=1, wavelength_nm=[532, 633, 1064]))


def test_a_millimetre_of_glass_is_pointed_to_the_plates():
    for light in (1550, [532, 633, 1064], grid(1500, 1600, 51)):
        assert "`substrate`" in said(job([layer(1e6, "glass")], harmonics=1, wavelength_nm=light))
        plate = {"material": "glass", "thickness": 1e6}
        assert not said(job(harmonics=1, media={"substrate": plate}, wavelength_nm=light))
    assert "a millimetre is 1e6" in said(job(harmonics=1, media={"cover": plate | {"thickness": 1}}))


def test_absorption_above_an_absorbing_medium():
    def coated(below, thickness=50):
        return job([layer(thickness, "Si")], harmonics=1, media={"below": below})

    assert "1 − R" in said(coated("gold"))
    assert not said(coated("glass"))
    assert not said(coated("gold", 400_000))  # nothing gets there
    for tables in ({"objectives": [goal("A")]}, {"constraints": [{"quantity": "A", "min": 0.5}]}):
        assert 'quantity = "R"' in cautions(coated("gold").replace(tables), goals=True)[0]
        assert not cautions(coated("glass").replace(tables), goals=True)
    assert not cautions(coated("gold").replace({"objectives": [goal("R", "minimize")]}), goals=True)


def test_a_band_beyond_the_lights_range():
    case = job([layer(50, "Si")], wavelength_nm=1550).replace({"objectives": [goal("R", band=[1549, 1551])]})
    assert "only 1550 nm counts" in cautions(case, goals=True)[0]
    assert not cautions(case.replace({"light.wavelength_nm": [1549, 1551]}), goals=True)


def test_gain_is_reported_only_where_no_material_or_stated_error_explains_it():
    passive = job([layer(100, "clear")], harmonics=1)
    honest = response_of(passive)
    wrong = replace(honest, transmitted=1.01 * honest.transmitted)
    assert "no material has gain" in said(passive, wrong)
    assert not said(passive, honest)
    assert not said(passive, replace(wrong, error=wrong.error + 0.02))
    active = job([layer(100, "it")], harmonics=1, materials={"it": {"eps": "12-0.5j", "gain": True}})
    response = response_of(active)
    assert (response.efficiency("R") + response.efficiency("T") > 1.01).all()
    assert not said(active, response)
