"""Tables, arrays and the database in whole jobs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmopt
from rmopt.job.export import copied, fixed_tables
from rmopt.job.toml_text import to_toml
from tests.helpers import HC, goal, job, layer, shape

pytestmark = pytest.mark.filterwarnings("ignore:A = 1")
NM = np.arange(400.0, 801, 50)
INDEX = 3.6 + 1.2 * (400 / NM) ** 3 + 0.256j * (400 / NM) ** 6  # R = 0.355721 at 600 nm
T = 0.5 + 0.3 * np.sin(NM / 90)


def saved(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    return name


def half_space(material, nm=600):
    return job(harmonics=1, materials={"it": material}, media={"below": "it"}, wavelength_nm=nm)


def index_of(material, nm):
    return np.sqrt(half_space(material, nm).materials["it"].eps(HC / np.ravel(nm)))


def test_tables_of_permittivity_and_of_delta_and_beta():
    eps = saved("eps.csv", "Wavelength (nm),Re(e),Im(e)", NM, (INDEX**2).real, (INDEX**2).imag)
    assert pytest.approx(0.355721, abs=1e-6) == rmopt.spectrum(half_space({"file": eps})).R
    ev = np.geomspace(80, 110, 12)
    delta = saved("delta.csv", "Energy(eV), Delta, Beta", ev, 846.4 / ev**2, 423.2 / ev**2)
    assert pytest.approx(0.0035, abs=5e-5) == rmopt.spectrum(half_space({"file": delta}, 13.5)).R


@pytest.mark.parametrize(
    "material",
    [
        {"data": {"wavelength_nm": NM, "n": INDEX.real, "k": INDEX.imag}},
        {"data": {"wavelength_um": NM / 1000, "n": INDEX}},
        {"data": {"energy_mev": HC / NM, "eps": INDEX**2}},
        {"data": pd.DataFrame({"k": INDEX.imag, "n": INDEX.real}, pd.Index(NM, name="nm"))},
        {"data": pd.DataFrame({"n": INDEX.real, "k": INDEX.imag}, NM), "unit": "nm"},
        {"data": pd.DataFrame(np.c_[NM, INDEX.real, INDEX.imag])[2:], "unit": "nm"},
        {"data": (NM, INDEX), "unit": "nm"},
        {"file": np.c_[10 * NM, INDEX**2], "unit": "Å", "holds": "eps"},
    ],
)
def test_arrays_stand_for_a_materials_file_and_are_saved_with_the_job(material):
    case = half_space(material)
    Path("best.toml").write_text(to_toml(fixed_tables(case, np.zeros(0))), encoding="utf-8")
    for each in (case, rmopt.Job.load("best.toml"), copied(case, Path("out/job.toml"))):
        assert each.materials["it"].eps(HC / np.array([600.0])) == pytest.approx(INDEX[4] ** 2)


@pytest.mark.parametrize(
    ("material", "cause"),
    [
        ({"data": {"nm": NM, "n": [1, 2]}}, r"it\.data\.n: has 2 values"),
        ({"data": np.c_[NM, INDEX.real]}, "no unit"),
        ({"data": NM}, "rows of numbers"),
        ({"data": {"nm": NM, "n": np.where(NM == 500, np.nan, 2)}}, "line 3.*no finite number"),
        ({"file": 3}, "a file's name"),
        ({"n": 2, "holds": "eps"}, "goes with `file` only"),
        ({"file": "nk.csv", "unit": "mn"}, "is not valid"),
    ],
)
def test_bad_arrays(material, cause):
    with pytest.raises(rmopt.InputError, match=cause):
        half_space(material)


def with_target(target, **keys):
    case = job([layer(100, "glass")], harmonics=1, wavelength_nm={"from": 400, "to": 800, "points": 9})
    return case.replace({"objectives": [goal("T", "match", target=target, **keys)]})


def test_arrays_stand_for_a_targets_file():
    clean = with_target(saved("clean.csv", "nm,T", NM, T)).objectives[0].target
    for case in (
        with_target(pd.DataFrame({"Wavelength (nm)": NM, "OD": -np.log10(T)})),
        with_target(np.c_[NM, 100 * T], unit="nm", percent=True),
        with_target(pd.Series(T, NM)[::-1], unit="nm"),
        with_target(pd.DataFrame({"R": 1 - T, "T": T}, NM / 1000), unit="um"),
        with_target(pd.DataFrame({"T": T, "nm": NM}, 3 * np.arange(9) + 5)),
        with_target(pd.Series(T)),
        with_target(T, band=[500, 700]),
    ):
        np.testing.assert_allclose(copied(case, Path("out/job.toml")).objectives[0].target, clean)


def test_an_unnamed_index_is_never_dropped_and_its_unit_never_guessed():
    with pytest.raises(rmopt.InputError, match=r"pandas' index.*`unit`"):
        with_target(pd.Series(T, NM)[::-1])
    with pytest.raises(rmopt.InputError, match="a value for each of the light's points"):
        with_target(T[1:])


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"light.k_parallel": [0.01, 0]}, "at 650 nm the incident wave"),
        ({"objectives[0].target": {"formula": "sqrt(460 - wavelength_nm)"}}, "theta = 0, 500 nm"),
        ({"materials.glass": {"sellmeier": {"b": [1], "c_um2": [0.25]}}}, r"\(500 nm\), inside"),
        ({"light.wavelength_nm": 1e-9}, r"0\.00124 nm to 1\.24e\+12 nm"),
    ],
)
def test_a_job_in_nm_gets_its_errors_in_nm(changes, place):
    with pytest.raises(rmopt.InputError, match=place):
        with_target(0.5).replace(changes)


def test_noise_outside_an_objectives_band_is_not_judged():
    noisy = saved("noisy.csv", "nm,%T", NM, np.r_[250, 100 * T[1:]])
    values = [
        rmopt.gradient(with_target(name, band=[450, 800]).replace({"parameters.a": 1})).values
        for name in (noisy, saved("clean.csv", "nm,T", NM, T))
    ]
    assert values[0] == pytest.approx(values[1])
    with pytest.raises(rmopt.InputError, match=r"reaches 2\.5"):
        with_target(noisy)


def test_a_table_of_two_indices_is_a_uniaxial_material():
    def reflectance(material, polarization):
        case = job([layer(170, "it")], harmonics=1, materials={"it": material}, wavelength_nm=600)
        return rmopt.spectrum(case.replace({"light.polarization": polarization})).R

    table = {"file": saved("no-ne.csv", "nm,no,ne", NM, 0 * NM + 2.29, 0 * NM + 2.2)}
    assert reflectance(table, "p") == pytest.approx(reflectance({"n": 2.29}, "p"))
    assert reflectance(table | {"tilt": 90}, "p") == pytest.approx(reflectance({"n": 2.2}, "p"))
    assert reflectance(table | {"tilt": 90}, "s") == pytest.approx(reflectance({"n": 2.29}, "s"))
    assert reflectance(table | {"column": "ne"}, "s") == pytest.approx(reflectance({"n": 2.2}, "s"))


def test_a_page_whose_k_ends_early():
    page = {"database": "main/Si/Green-1995"}
    with pytest.raises(
        rmopt.InputError, match=r"k is 0\.001.*`k_outside = 0`.*rmopt materials Si --covering"
    ):
        half_space(page, 1310)
    inside, beyond = index_of(page | {"k_outside": 0}, [900, 1310])
    assert inside == pytest.approx(index_of(page, 900)[0])
    assert beyond == pytest.approx(3.503, abs=2e-3)
    assert beyond.imag == 0


def test_small_negative_k_is_noise_and_a_reversed_sign_is_not():
    with pytest.warns(rmopt.RmoptWarning, match="noise in its data"):
        assert index_of({"database": "main/Al2O3/Querry-o"}, np.linspace(210, 300, 50)).imag.min() == 0
    noisy = {"data": {"nm": NM, "n": 2, "k": np.r_[0.1, 1e-4, -2e-4, np.zeros(6)]}}
    with pytest.warns(rmopt.RmoptWarning, match="k down to -0.0002"):
        assert index_of(noisy, 500) == pytest.approx(2)
    assert index_of(noisy | {"gain": True}, 500) == pytest.approx(2 - 2e-4j)
    for k in (-INDEX.imag, -1e-3 * INDEX.imag, np.r_[0.5, 0.5, -0.2, np.zeros(6)]):
        with pytest.raises(rmopt.InputError, match="means gain"):
            index_of({"data": {"nm": NM, "n": 2, "k": k}}, 500)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("main/SiN/Luke", "main/Si3N4/Luke"),
        ("main/Si/Li", "main/Si/Li-293K"),
        ("main/gold/johnson", "main/Au/Johnson"),
        ("main/Au/Jonson", "main/Au/Johnson"),
        ("Si3N4/Luke", "main/Si3N4/Luke"),
        ("main/ITO/Konig", "other/In2O3-SnO2/Konig"),
        ("main/SiO2/nk/Malitson.yml", "main/SiO2/Malitson"),
        ("glass/schott/N-BK7", "specs/SCHOTT-optical/N-BK7"),
    ],
)
def test_a_near_miss_suggests_the_page(typed, meant):
    with pytest.raises(rmopt.InputError) as caught:
        half_space({"database": typed})
    assert caught.value.cause.split("did you mean")[1].split("?")[0].count(meant) == 1


@pytest.mark.parametrize(
    ("word", "book"),
    [
        *(
            (word, "Si3N4")
            for word in ("Si3N4", "si3n4", "SiN", "SiNx", "silicon nitride", "Silicon Nitride Luke")
        ),
        *(("Si", "Si"), ("silicon", "Si"), ("gold", "Au"), ("TiN", "TiN"), ("CO", "CO")),
        *(
            ("sapphire", "Al2O3"),
            ("nitride Philipp", "Si3N4"),
            ("lithium niobate", "LiNbO3"),
            ("AlGaAs", "AlAs-GaAs"),
            ("titanium dioxide", "TiO2"),
        ),
        ("PMMA", "poly_methyl_methacrylate"),
    ],
)
def test_the_database_is_searched_by_name_or_formula(word, book):
    assert {each.book for each in rmopt.materials(word).pages} == {book}


def test_a_search_gives_ranges_sources_and_a_plot():
    (row,) = rmopt.materials("main/Si/Green-1995").to_dict()["materials"]
    assert (row["n_to_nm"], row["k_to_nm"]) == (1450, 1000)
    assert "Keevers" in row["source"]
    found = rmopt.materials("Si Green", covering=1310)
    assert [each.page for each in found.pages] == ["main/Si/Green-2008"]
    assert [len(axes.lines) for axes in found.plot().axes] == [1, 1]
    with pytest.raises(rmopt.InputError, match="did you mean 'Ge'"):
        rmopt.materials("germaniun")


def test_check_says_and_draws_how_it_read_each_file():
    eps = saved("eps.csv", "E (eV),e1,e2", HC / NM / 1000, (INDEX**2).real, (INDEX**2).imag)
    case = with_target(saved("od.csv", "nm,OD", NM, -np.log10(T))).replace(
        {"materials.glass": {"file": eps}, "slabs.slab0.layers[0].shapes": [shape("pixels", data=[0, 1, 1])]}
    )
    checked = rmopt.check(case.replace({"objectives[0].band": [600, 600]}), library=None, workers=1)
    material, pixels, target = checked.to_dict()["files"]
    assert (material["columns"], material["unit"]) == ({"eps1": "e1", "eps2": "e2"}, "eV")
    assert material["range"] == pytest.approx([HC / 8e5, HC / 4e5])
    assert pixels["read_as"] == "a map of 3 pixels along x"
    assert (target["file"], target["range"]) == ("od.csv", [400, 800])
    drawn = next(axes for axes in checked.plot().axes if axes.get_title() == "od.csv")
    assert drawn.lines[0].get_ydata() == pytest.approx(T[::-1])
