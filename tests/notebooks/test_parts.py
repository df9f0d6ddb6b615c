"""Jobs built from typed parts, and saved."""

import dataclasses
import inspect
import tomllib
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import rmopt
from rmopt import parts as p
from rmopt.job import drafter, expand, targets
from rmopt.job.goal_tables import Grid
from rmopt.job.job_table import JobTable
from rmopt.job.material_tables import ExcitonTable, MaterialTable
from rmopt.job.schema import Choices, Range, Table
from rmopt.job.structure_tables import ItemTable, LatticeTable, ShapeTable, SlabTable
from rmopt.job.toml_text import to_toml
from rmopt.parts.shapes import Shape
from tests.helpers import example, film

SHAPES = typing.get_args(Shape)
# The tables that are parsed apart from the one that holds them. All others are found from these.
ROOTS = [JobTable, LatticeTable, MaterialTable, ExcitonTable, SlabTable, ItemTable]
OTHER_NAMES = {Range: p.Free, Choices: p.Choices, Grid: p.Grid, targets._Inline: p.Target}


def nested(annotation):
    yield annotation
    for each in typing.get_args(annotation):
        yield from nested(each)


def tables_from(table):
    yield table
    for field in table.model_fields.values():
        for each in nested(field.annotation):
            if inspect.isclass(each) and issubclass(each, Table):
                yield from tables_from(each)


def parts_of(table):
    if table is ShapeTable:
        return SHAPES
    name = table.__name__.removesuffix("Table")
    assert table in OTHER_NAMES or name in p.__all__, f"add a class {name} to rmopt.parts"
    return [OTHER_NAMES.get(table) or getattr(p, name)]


def keys(part):
    return {field.name for field in dataclasses.fields(part)}


def literals(annotation):
    found = (each for each in nested(annotation) if typing.get_origin(each) is typing.Literal)
    return {word for each in found for word in typing.get_args(each)}


TABLES = dict.fromkeys(each for root in [*ROOTS, *OTHER_NAMES] for each in tables_from(root))
del TABLES[JobTable]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_a_part_has_the_keys_and_the_words_of_its_table(table):
    """If this fails, give the class in rmopt/parts the key or the word that the schema got."""
    fields, parts = dict(table.model_fields), parts_of(table)
    if table is ShapeTable:
        assert literals(fields.pop("kind").annotation) == {each._kind for each in SHAPES}
    assert set().union(*map(keys, parts)) == set(fields)
    for part in parts:
        for own in dataclasses.fields(part):
            field = fields[own.name]
            if words := literals(field.annotation):
                assert literals(own.type) == words, own.name
            if table is not ShapeTable:
                assert (own.default is dataclasses.MISSING) == field.is_required(), own.name
            if table in (*tables_from(SlabTable), *tables_from(MaterialTable), ItemTable):
                is_free = p.Free in nested(own.type) or "Value" in str(own.type)
                assert is_free == (own.name in expand._NUMERIC_KEYS), own.name


def test_each_shape_has_the_keys_of_its_kind():
    for shape in set(SHAPES) - {p.Freeform}:
        assert keys(shape) == {"material", "center", *drafter._SHAPE_KEYS[shape._kind]}


def test_a_job_takes_every_table_by_keyword():
    assert set(inspect.signature(rmopt.Job).parameters) == {"tables", "path", *JobTable.model_fields}


def coated(**changes):
    tables = {
        "lattice": p.Lattice(period=300, harmonics=5),
        "light": p.Light(wavelength_nm=p.Grid(900, 1000, 5), theta=20, polarization="p"),
        "materials": {"film": p.Material(n=2 + 0.1j), "glass": p.Material(n=np.float64(1.5))},
        "slabs": {"film": p.Slab([p.Layer(np.int64(120), "film")])},
        "stack": p.Stack([p.Item("film")], below="glass"),
    }
    return rmopt.Job(**tables | changes)


def test_a_film_from_parts_is_airys():
    found = rmopt.spectrum(coated())
    r, _, t = film([1, (2 + 0.1j) ** 2, 2.25], 120, np.linspace(900, 1000, 5), 20, "p")
    assert np.allclose([found.R, found.T], [abs(r) ** 2, t], atol=1e-12)


def test_parts_mix_with_dictionaries_and_serve_as_new_values():
    job = coated()
    assert rmopt.Job(job.tables, light=p.Light(energy_mev=1300)).tables["light"] == {"energy_mev": 1300}
    freed = job.replace({"stack.items[0].gap": p.Free(0, "2 * 50", steps=3)})
    assert freed.tables["stack"]["items"] == [
        {"slab": "film", "gap": {"min": 0, "max": "2 * 50", "steps": 3}}
    ]
    swept = rmopt.sweep(job, {"materials.film": [p.Material(n=1.5), p.Material(n=2 + 0.1j)]}, "exact")
    assert swept.to_dict()["parameters"] == {"materials.film": [{"n": 1.5}, {"n": "(2+0.1j)"}]}
    assert np.allclose(swept.R[1], rmopt.spectrum(job).R)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lattice": None}, "lattice: is missing"),
        ({"slabs": {"film": p.Slab([p.Layer(-1, "film")])}}, r"slabs.film.layers\[0\].thickness: must be"),
        ({"slabs": {"film": p.Slab([p.Layer("2 * d", "film")])}}, "there is no parameter 'd'"),
        ({"slabs": [p.Slab([p.Layer(1, "film")])]}, "slabs: must be a table"),
        (
            {"light": p.Light(wavelength_nm=np.broadcast_to(900.0, 10**9))},
            "light.wavelength_nm: .* values in",
        ),
        ({"materials": {"film": p.Material(file="data\new.csv")}}, "materials.film.file: .*Windows"),
        ({"tables": "job.toml"}, "`Job.load` reads a file"),
    ],
)
def test_a_bad_part_is_refused_by_its_key(changes, message):
    with pytest.raises(rmopt.InputError, match=message):
        coated(**changes)


def test_a_saved_job_keeps_its_arrays_and_the_order_of_its_parameters():
    rng, nm = np.random.default_rng(0), np.linspace(800, 1100, 7)
    pixels = p.Pixels("glass", data=rng.random(16) > 0.5)
    job = coated(
        parameters={"a": p.Free(280, 320), "λ": "a / 3", "fill": 0.3},
        lattice=p.Lattice(period="a", harmonics=5),
        materials={
            "film": p.Material(data={"wavelength_nm": nm, "n": 2 + 1e4 / nm**2 + 0.01j}),
            "glass": p.Material(data=pd.DataFrame({"wavelength_nm": nm, "n": 1.5 + 3e3 / nm**2})),
            'a "b".c': p.Material(eps=np.diag([2, 2, 3 + 0.1j])),
        },
        slabs={
            "film": p.Slab([p.Layer(p.Choices([90, 120]), "film", [pixels, p.Stripe("air", "fill * λ")])])
        },
        objectives=[p.Objective("T", "match", target=np.column_stack([nm, rng.random(7)]), unit="nm")],
        constraints=[],
    )
    job.save("deep/job.toml")
    loaded = rmopt.Job.load("deep/job.toml")
    assert loaded.tables == job.tables
    assert loaded.problem() == job.problem()
    assert [each.name for each in Path("deep").iterdir()] == ["job.toml"]


def test_a_job_saved_elsewhere_takes_its_files_along():
    Path("film.csv").write_text("wavelength_nm,n\n800,2\n950,2\n1100,2\n")
    job = coated(materials={"film": p.Material(file=Path("film.csv")), "glass": p.Material(n=1.5)})
    job.save("here.toml")
    assert rmopt.Job.load("here.toml").tables == job.tables
    job.save("there/job.toml")
    Path("film.csv").unlink()
    assert np.allclose(rmopt.spectrum("there/job.toml").R, rmopt.spectrum(job).R)


def test_a_large_map_is_past_no_limit_and_is_saved_beside_the_job(monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.JOB_VALUES", 1000)
    monkeypatch.setattr("rmopt.job.export._INLINE_PIXELS", 1000)
    grid = np.random.default_rng(1).integers(0, 2, (40, 50))
    job = coated(
        lattice=p.Lattice(period=(300, 240), harmonics=5),
        slabs={"film": p.Slab([p.Layer(100, "film", [p.Pixels("air", data=grid)])])},
    )
    job.replace({"light.theta": 20}).save("job.toml")
    assert np.array_equal(np.load(next(Path("data").iterdir())), grid)
    assert rmopt.Job.load("job.toml").stack() == job.stack()
    monkeypatch.setattr("rmopt.base.limits.JOB_PIXELS", 1000)
    with pytest.raises(rmopt.InputError, match=r"shapes\[0\]\.data.*pixels in one job"):
        rmopt.Job(job.tables)


def test_a_file_that_would_not_load_is_not_written(monkeypatch):
    monkeypatch.setattr("rmopt.base.limits.JOB_BYTES", 1000)
    with pytest.raises(rmopt.InputError, match="save the longest as files"):
        coated(light=p.Light(wavelength_nm=np.linspace(900, 1000, 100))).save("job.toml")
    assert not Path("job.toml").exists()


@pytest.mark.parametrize("name", ["absorber-gridless", "gap-switch", "graphene-modulator", "high-q"])
def test_an_example_is_saved_as_it_was(name):
    job = example(name)
    job.save("job.toml")
    assert tomllib.loads(Path("job.toml").read_text(encoding="utf-8")) == job.tables


TEXT = st.text('aλ ."\\\n#[=', max_size=5)
VALUES = st.recursive(
    st.floats(allow_nan=False) | st.integers() | st.booleans() | TEXT,
    lambda values: st.lists(values) | st.dictionaries(TEXT, values),
    max_leaves=6,
)


@given(st.dictionaries(TEXT, VALUES, max_size=4))
def test_any_table_is_written_whole_and_in_order(table):
    tables = {"parameters": table, "slabs": {"a.b": table}, "objectives": [table, table]}
    assert repr(tomllib.loads(to_toml(tables))) == repr(tables)


def test_labelled_arrays_stand_for_tables():
    nm = np.linspace(1100, 800, 7)
    n = 2 + (nm - 800) / 1000 + 0.1j
    labelled = xr.DataArray(n, {"wavelength_nm": nm}, name="n")
    wanted = film([1, (2.15 + 0.1j) ** 2, 2.25], 120, np.array([950.0]), 20, "p")[2]
    for data in (
        labelled,
        labelled.to_series(),
        xr.Dataset({"k": labelled.imag, "n": labelled.real}),
        np.rec.fromarrays([n, nm], names="n,wavelength_nm"),
    ):
        job = coated().replace({"materials.film": p.Material(data=data)})
        assert rmopt.spectrum(job).T[2] == pytest.approx(wanted[0], abs=1e-9)
    with pytest.raises(rmopt.InputError, match="go under `data`"):
        coated().replace({"materials.film.n": n})


def test_a_labelled_target_is_read_by_its_labels():
    job = coated(light=p.Light(wavelength_nm=range(900, 1001, 50), theta=[0, 30, 60]))
    own = rmopt.spectrum(job).to_xarray().R.sortby("theta", ascending=False)
    one_line = job.replace({"light.wavelength_nm": 950})
    at_line = own.sel(wavelength_nm=950)
    for case, target in (
        (job, own),
        (job, own.T),
        (job, own.to_dataframe()),
        (one_line, at_line.to_series()),
    ):
        goals = [p.Objective("R", "match", target=target)]
        matched = rmopt.Job(case.tables, parameters={"a": 300}, objectives=goals).replace(
            {"lattice.period": "a"}
        )
        assert rmopt.gradient(matched).values[0] < 1e-9
    assert job.replace({"light.theta": own.theta}).tables["light"]["theta"] == [60, 30, 0]


def test_a_labelled_pixel_map_is_read_along_x_and_y():
    grid = xr.DataArray([[1, 0], [1, 0], [1, 1]], {"x": [0, 1, 2], "y": [1, 0]})
    layer = p.Layer(120, "film", [p.Pixels("glass", data=grid)])
    job = coated(lattice=p.Lattice(period=[300, 200], harmonics=5), slabs={"film": p.Slab([layer])})
    assert job.tables["slabs"]["film"]["layers"][0]["shapes"][0]["data"] == [[0, 0, 1], [1, 1, 1]]
