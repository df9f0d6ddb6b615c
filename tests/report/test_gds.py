"""GDSII files are read back with KLayout, which shares no code with the writer."""

import warnings
from pathlib import Path

import klayout.db as klayout
import numpy as np
import pytest
import shapely

import rmopt
from rmopt.structure.lattice import rotation
from rmopt.structure.regions import materials_at
from tests.helpers import grating, job, layer, shape

HEXAGONAL = [[600, 0], [300, 519.615]]
RING = layer(100, "Si", shape("circle", radius=200), shape("circle", "Si", radius=80))
MIXED = layer(
    100,
    "Si",
    shape("ellipse", "glass", radii=[260, 90], angle=25),
    shape("polygon", vertices=[[0, 0], [300, 40], [90, 250]], center=[100, -60]),
    shape("rectangle", "gold", size=[120, 700], center=[-200, 0], angle=10),
)


def written(case, repeat=3):
    rmopt.write_gds(case, "stack.gds", repeat)
    layout = klayout.Layout()
    layout.read("stack.gds")
    return layout


def region(layout, cell, number, datatype):
    return klayout.Region(layout.cell(cell).begin_shapes_rec(layout.layer(number, datatype)))


def covers(layout, number, datatype, points):
    """How many of the whole stack's polygons hold each point, in nm."""
    rings = [
        [(each.x, each.y) for each in polygon.each_point_hull()]
        for polygon in region(layout, "STACK", number, datatype).each()
    ]
    tree = shapely.STRtree([shapely.Polygon(ring) for ring in rings])
    return np.bincount(
        tree.query(shapely.points(points / layout.dbu / 1000), "within")[0], minlength=len(points)
    )


@pytest.mark.parametrize(
    ("slabs", "period", "items"),
    [
        ([grating(100)], 300.004, [{"shift": 130, "flip": True}]),
        ([[RING, MIXED]], [500, 620], [{"shift": [200, 30], "mirror": True}]),
        ([[MIXED], [RING]], HEXAGONAL, [{"rotate": 60, "shift": [40, 250]}, {}]),
        ([[MIXED]], [[500, 120], [-60, 480]], [{}]),
        ([[MIXED], [MIXED]], HEXAGONAL, [{}, {"twist": 21.3, "shift": [90, -40], "rotate": 120}]),
        ([grating(100), grating(170)], 300, [{"twist": -5}, {"twist": 40, "shift": [70, 20]}]),
    ],
)
def test_every_point_has_the_material_that_was_solved(slabs, period, items):
    case = job(*slabs, period=period, harmonics=1, items=items)
    if "twist" in items[0]:
        case = case.replace({"slabs.slab1.lattice": {"period": 410}})
    layout, stack = written(case), case.stack()
    layers = [each for each in stack.placed_layers() if not each.is_gap]
    for number, placed in enumerate(layers, start=1):
        lattice = stack.lattice_of(stack.items[placed.item].slab)[0]
        cells = np.random.default_rng(number).uniform(-1.5, 1.5, (400, 2)) + (not stack.is_twisted)
        points = cells @ lattice.compact_cell @ rotation(placed.twist).T
        solved = materials_at(placed.layer, lattice, (points - placed.shift) @ rotation(placed.twist))
        for datatype, material in enumerate(dict.fromkeys(placed.layer.materials)):
            expected = [each == material for each in solved]
            np.testing.assert_array_equal(covers(layout, number, datatype, points), expected)


@pytest.mark.parametrize("seed", range(2))
def test_a_random_pixel_map_is_written_exactly(seed):
    pixels = np.random.default_rng(seed).random((40, 40)) < (0.5, 0.3)[seed]
    layout = written(job([layer(100, "Si", shape("pixels", data=pixels))], period=[400, 400], harmonics=1))
    for datatype in (0, 1):
        boxes = [
            klayout.Box(1000, 1000).moved(1000 * x - 19500, 1000 * y - 19500)
            for y, x in np.argwhere(pixels == datatype).tolist()
        ]
        found = region(layout, "UNIT_CELL", 1, datatype)
        assert (found ^ klayout.Region(list(map(klayout.Polygon, boxes)))).is_empty()
        assert sum(each.area() for each in found.each()) == 1e6 * len(boxes)
        assert max(each.num_points() for each in found.each()) <= 199


def test_a_slabs_datatypes_are_the_same_wherever_it_is_used():
    bars = layer(
        50, "air", shape("stripe", "Si", width=60, center=-80), shape("stripe", "glass", width=20, center=80)
    )
    items = [{"slab": "slab0", **each} for each in ({}, {"shift": 150}, {"mirror": True})]
    layout = written(job([bars], harmonics=1).replace({"stack.items": items}))
    widths = [
        [region(layout, "UNIT_CELL", number, datatype).area() / 3e6 for datatype in range(3)]
        for number in (1, 2, 3)
    ]
    assert widths == [[220, 60, 20]] * 3


@pytest.mark.parametrize(("period", "repeat"), [(5000, 5000), (700.004, 1000), (700, 32767), (2.5, 10)])
def test_an_array_is_one_reference_with_the_true_pitch(period, repeat):
    layout = written(job(grating(period / 2), period=period, harmonics=1), repeat)
    (array,) = layout.cell("STACK").each_inst()
    assert (array.na, array.nb) == (repeat, repeat)
    assert [array.da.length(), array.db.length()] == pytest.approx([period / 1000] * 2, rel=1e-12)
    assert layout.cell("STACK").dbbox().width() == pytest.approx(period * repeat / 1000, rel=1e-12)


def test_a_wide_hexagonal_array_goes_by_rows_and_keeps_its_place():
    layout = written(job([RING], period=HEXAGONAL, harmonics=1), 5000)
    rows = [each.dtrans.disp.y for each in layout.cell("STACK").each_inst()]
    assert (len(rows), max(rows)) == (5000, pytest.approx(4999 * 0.3 * np.sqrt(3), abs=1e-5))


@pytest.mark.parametrize(
    ("period", "cause"), [(700.004, "move its last cell by 120 nm"), (1e6, "cannot hold")]
)
def test_an_array_that_the_format_cannot_hold_is_refused(period, cause):
    with pytest.raises(rmopt.InputError, match=f"repeat: .*{cause}"):
        written(job(grating(), period=period, harmonics=1), 30_000)


def drawn_layout():
    """A frame with a hole, and a turned cell that holds a path; on layer 5, in units of 1 nm."""
    layout = klayout.Layout()
    top, inner, number = layout.create_cell("atom"), layout.create_cell("bar"), layout.layer(5, 2)
    top.shapes(number).insert(klayout.Region(klayout.Box(300, 200)) - klayout.Region(klayout.Box(100, 60)))
    top.shapes(layout.layer(9, 0)).insert(klayout.Box(500, 500))
    inner.shapes(number).insert(klayout.Path([klayout.Point(-60, 0), klayout.Point(60, 0)], 40))
    top.insert(klayout.CellInstArray(inner.cell_index(), klayout.Trans(1, False, 200, 30)))
    layout.write("drawn.gds")


def from_layout(period=(500, 500), **keys):
    return job([layer(100, "Si", shape("gds", **keys))], period=period, harmonics=21, energy_mev=1300)


@pytest.mark.filterwarnings("ignore:not converged")
def test_shapes_from_a_cell_give_the_spectrum_of_the_same_shapes_typed():
    drawn_layout()
    typed = layer(
        100,
        "Si",
        shape("rectangle", size=[300, 200], center=[10, 20]),
        shape("rectangle", "Si", size=[100, 60], center=[10, 20]),
        shape("rectangle", size=[40, 120], center=[210, 50]),
    )
    read = from_layout(file="drawn.gds", cell="atom", layer=5, center=[10, 20])
    expected = rmopt.spectrum(read.replace({"slabs.slab0.layers": [typed]}))
    assert pytest.approx(expected.R, abs=1e-8) == rmopt.spectrum(read).R


def test_a_grating_survives_the_round_trip():
    case = job([layer(100, "Si", shape("stripe", width=110, center=120))], harmonics=21, energy_mev=1300)
    rmopt.write_gds(case, "stack.gds")
    read = from_layout(300, file="stack.gds", cell="UNIT_CELL", datatype=1)
    assert pytest.approx(rmopt.spectrum(case).R, abs=1e-9) == rmopt.spectrum(read).R


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "set `cell`.*atom"),
        ({"cell": "Atom2"}, "did you mean 'atom'"),
        ({"cell": "atom"}, "layers 5/2, 9/0"),
        ({"cell": "atom", "layer": 5, "period": 500}, "only upright rectangles"),
        ({"file": "stack.gds", "cell": "STACK"}, "past the limit"),
        ({"file": "cut.gds"}, "damaged"),
        ({"file": "text.gds"}, "not a GDSII file"),
    ],
)
def test_unclear_layouts(keys, cause):
    drawn_layout()
    rmopt.write_gds(job(grating(), harmonics=1), "stack.gds", 30_000)
    Path("cut.gds").write_bytes(Path("drawn.gds").read_bytes()[:200])
    Path("text.gds").write_text("a note")
    with pytest.raises(rmopt.InputError, match=cause):
        from_layout(**{"file": "drawn.gds"} | keys)


def points(*pairs):
    return [klayout.Point(*(100 * each for each in pair)) for pair in pairs]


@pytest.mark.parametrize(
    "drawn",
    [
        klayout.Path(
            points((0, 0), (200, 0), (200, 100), (100, 100), (100, -100)), 4000
        ),  # it crosses itself
        klayout.Path(points((300, 0)), 10000, 5000, 5000, True),  # a dot
        klayout.Path(points((0, 0), (200, 0), (200, 150)), 4000, 5000, -1000),
        klayout.Polygon(points((0, 0), (100, 0), (100, 20), (20, 20), (20, 60), (0, 60))),
    ],
)
def test_mirrored_and_magnified_arrays_are_read_as_klayout_draws_them(drawn):
    layout = klayout.Layout()
    layout.dbu = 1e-5
    top, inner, number = layout.create_cell("top"), layout.create_cell("inner"), layout.layer(1, 0)
    inner.shapes(number).insert(drawn)
    placed = klayout.ICplxTrans(1.5, 30, True, 700, 0)
    steps = klayout.Vector(50000, 3000), klayout.Vector(10000, -60000)
    top.insert(klayout.CellInstArray(inner.cell_index(), placed, *steps, 3, 2))
    layout.write("array.gds")
    read = klayout.Region()
    for each in (
        from_layout((2000, 2000), file="array.gds", cell="top").stack().items[0].slab.layers[0].shapes
    ):
        corners = 100 * (np.array(each.vertices) + each.center)
        read.insert(klayout.Polygon([klayout.Point(round(x), round(y)) for x, y in corners]))
    expected = klayout.Region(top.begin_shapes_rec(number))
    assert (read ^ expected).area() < 0.005 * expected.area()  # its circles have 32 sides


def test_a_cell_of_lines_is_refused_and_klayouts_notes_are_no_cell():
    layout = klayout.Layout()
    layout.create_cell("top").shapes(layout.layer(1, 0)).insert(klayout.Path(points((0, 0), (2, 0)), 0))
    layout.create_cell("$$$CONTEXT_INFO$$$")
    layout.write("lines.gds")
    with pytest.raises(rmopt.InputError, match="only lines of no width"):
        from_layout(file="lines.gds")


@pytest.mark.parametrize("period", [350, (350, 350)])
def test_an_array_in_place_of_its_unit_cell_draws_a_warning(period):
    rmopt.write_gds(job(grating(), harmonics=1), "stack.gds", 3)
    with warnings.catch_warnings(action="error"):
        from_layout(period, file="stack.gds", cell="UNIT_CELL", datatype=1)
    with pytest.warns(rmopt.RmoptWarning, match=r"spans 2\.\d+ periods"):
        from_layout(period, file="stack.gds", cell="STACK", datatype=1)
