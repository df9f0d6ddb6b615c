import csv
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import gdstk
import numpy as np
import pytest
from matplotlib import pyplot

import rmopt
from tests.helpers import example, grating, job, layer, shape, small_design, write

HOSTILE = '=cmd|<script>alert(1)</script>"$\\frac$/../../x'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_says_how_to_repeat_the_run():
    result = rmopt.run_design(small_design(), "out", seed=4)
    page = Page("out/report.html")
    assert page.tags.count("img") == 3
    assert all(link.startswith("data:") for link in page.links)
    for wanted in (
        f"{result.exact[0]:.5g}",
        "Sensitivity",
        "--seed 4",
        f"numpy {np.__version__}",
        'goal = "maximize"',
    ):
        assert wanted in page.text
    assert rmopt.run_design("out/job.toml", seed=4).exact == result.exact


def test_an_output_folder_carries_the_files_that_its_job_names():
    Path("in").mkdir()
    Path("in/my n,k.csv").write_text("nm,n,k\n900,3.62,0.005\n1000,3.6,0.004\n")
    write(small_design(**{"materials.Si": {"file": str(Path("in/my n,k.csv").absolute())}}), "in/job.toml")
    result = rmopt.run_design("in/job.toml", "out")
    shutil.rmtree("in")
    Path("out").rename("moved")
    assert rmopt.spectrum("moved/best.toml").A.mean() == pytest.approx(result.exact[0])
    assert rmopt.spectrum(rmopt.DesignResult.load("moved").job()).A.mean() == pytest.approx(result.exact[0])


def test_users_names_stay_text_everywhere(tmp_path):
    tables = small_design().tables
    tables["slabs"] = {HOSTILE: tables["slabs"]["grating"], "@other": {"layers": [layer(5, HOSTILE)]}}
    tables["materials"][HOSTILE] = {"n": 1.5}
    tables["stack"]["below"] = HOSTILE
    for item in tables["stack"]["items"]:
        item["slab"] = {"choices": [HOSTILE, "@other"]}
    rmopt.run_design(tables, "deep/out", library="deep/db")
    rmopt.catalogue("deep/db").to_csv("deep/catalogue.csv")
    page = Page("deep/out/report.html")
    assert "script" not in page.tags
    assert HOSTILE in page.text
    for path in ("deep/out/designs.csv", "deep/catalogue.csv"):
        cells = [
            cell for row in csv.reader(Path(path).read_text(encoding="utf-8").splitlines()) for cell in row
        ]
        assert f"'{HOSTILE}" in cells
        assert not any(re.match(r"[=@+]|-[^\d]", cell) for cell in cells)
    assert {path.parent.name for path in tmp_path.rglob("*.*")} == {"deep", "db", "out"}


RESULTS = {
    "spectrum": (lambda case: rmopt.spectrum(case, "coupled"), "error_estimate", 11),
    "poles": (rmopt.poles, "q", 4),
    "bands": (lambda case: rmopt.bands(case, [(0, 0), (0.001, 0)], 2), "kx", 8),
    "fields": (lambda case: rmopt.fields(case, points=(4, 5)), "Ey_re", 20),
    "sweep": (lambda case: rmopt.sweep(case, {"stack.items[1].gap": [0, 50]}), "stack.items[1].gap", 22),
    "sweep of two": (
        lambda case: rmopt.sweep(case, {"light.theta": [0, 5], "stack.items[1].flip": [False, True]}),
        "A",
        44,
    ),
    "converge": (lambda case: rmopt.converge(case, most=23, tolerance=0.01), "change", 8),
    "check": (rmopt.check, "thickness_nm", 4),
    "catalogue": (lambda case: rmopt.build_library(case) and rmopt.catalogue(), "re_mev", 4),
    "dataset": (lambda case: rmopt.dataset(small_design(), 6), "item2.gap", 6),
    "design": (lambda case: rmopt.run_design(small_design()), "fine_grid", 3),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_is_a_table_and_a_plot(name):
    make, column, rows = RESULTS[name]
    result = make(example("paper-stack").replace({"light.energy_mev.points": 11}))
    assert len(result.to_frame()[column].dropna()) == rows
    figure = result.plot()
    assert any(axes.has_data() for axes in figure.axes)
    pyplot.close(figure)
    result.plot("plot.png")
    assert pyplot.imread("plot.png").std() > 0.03


def areas():
    cell = next(each for each in gdstk.read_gds("stack.gds").cells if each.name == "UNIT_CELL")
    return {key: 1e6 * area for key, area in cell.area(True).items()}, cell


def test_gds_of_a_shifted_grating():
    rmopt.write_gds(job(grating(100), items=[{"shift": 60, "flip": True}]), "stack.gds")
    found, cell = areas()
    assert found == pytest.approx({(1, 0): 200 * 300, (1, 1): 100 * 300, (2, 0): 300 * 300})
    np.testing.assert_allclose(
        cell.get_polygons(layer=1, datatype=1)[0].bounding_box(), [[0.01, -0.15], [0.11, 0.15]]
    )


def test_gds_of_a_ring_that_wraps_round_the_cell():
    ring = layer(100, "Si", shape("circle", radius=200), shape("circle", "Si", radius=80))
    rmopt.write_gds(job([ring], period=[500, 500], items=[{"shift": [200, 30]}]), "stack.gds")
    assert areas()[0][1, 1] == pytest.approx(np.pi * (200**2 - 80**2), rel=1e-3)
