"""A pixel map keeps its shape, whatever saved it."""

import json
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import savemat
from scipy.sparse import csc_matrix

import rmopt
from rmopt.base import limits
from rmopt.job.export import fixed_tables
from rmopt.job.toml_text import to_toml
from tests.helpers import job, layer

MAP = np.array([[0, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 0], [1, 0, 0, 0, 0]], np.uint8)


def case_with(period=(500, 400), **keys):
    pixels = {"kind": "pixels", **({} if "materials" in keys else {"material": "air"}), **keys}
    return job([layer(100, "Si", pixels)], period=period, harmonics=1)


def labels(case):
    return case.stack().items[0].slab.layers[0].shapes[0].labels


def version_73(name, is_sparse=False):
    """As MATLAB lays it out, beside a string and an empty array."""
    with h5py.File(name, "w", userblock_size=512) as file:
        file["note"], file["empty"] = np.ones((1, 6), np.uint32), np.zeros(2, np.uint64)
        file["note"].attrs["MATLAB_class"] = np.bytes_("string")
        file["empty"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_empty=1)
        if is_sparse:
            sparse = csc_matrix(MAP)
            file["mask/data"] = sparse.data
            file["mask/ir"], file["mask/jc"] = sparse.indices.astype("u8"), sparse.indptr.astype("u8")
            file["mask"].attrs["MATLAB_sparse"] = np.uint64(len(MAP))
        else:
            file["mask"] = MAP.T
        file["mask"].attrs["MATLAB_class"] = np.bytes_("logical")


def indexed(entries, palette):
    image = Image.frombytes("P", entries.shape[::-1], entries[::-1].tobytes())
    image.putpalette(palette)
    return image


def upside_down(name):
    """Which a viewer turns, by its tag."""
    (tags := Image.Exif())[0x0112] = 3
    Image.fromarray(255 * MAP[:, ::-1]).save(name, exif=tags)


def picture(array, **options):
    return lambda name: Image.fromarray(array[::-1]).save(name, **options)


WRITERS = {
    "plain.csv": lambda name: np.savetxt(name, MAP, delimiter=","),
    "spaces.txt": lambda name: np.savetxt(name, MAP, "%d", header="a map"),
    "pandas.csv": lambda name: pd.DataFrame(MAP).to_csv(name),
    "header.csv": lambda name: pd.DataFrame(MAP).to_csv(name, index=False),
    "index.csv": lambda name: pd.DataFrame(MAP).to_csv(name, header=False),
    "german.csv": lambda name: pd.DataFrame(MAP + 0.0).to_csv(name, sep=";", decimal=","),
    "truth.csv": lambda name: pd.DataFrame(MAP > 0, columns=list("abcde")).to_csv(name, sep="\t"),
    "map.npy": lambda name: np.save(name, MAP > 0),
    "map.mat": lambda name: savemat(name, {"mask": MAP > 0, "period": 500.0, "note": "a map"}),
    "new.mat": version_73,
    "sparse.mat": lambda name: savemat(name, {"mask": csc_matrix(MAP + 0.0)}, do_compression=True),
    "new-sparse.mat": lambda name: version_73(name, is_sparse=True),
    "rounded.npy": lambda name: np.save(name, MAP * (0.1 + 0.2) / 0.3),
    "palette.png": lambda name: indexed(1 - MAP, [255, 255, 255, 0, 0, 0]).save(name),
    "turned.png": upside_down,
    "deep-clear.png": picture(65535 * (1 - MAP).astype(np.uint16), transparency=65535),
    "veiled.png": picture(np.array([[0, 200], [255, 200]], np.uint8)[MAP]),
    "faint.tif": picture(MAP.astype(np.float32) / 2),
    "bits.pbm": picture(MAP > 0),
    "grey.png": picture(255 * MAP),
    "labels.png": picture(MAP),
    "bits.png": picture(MAP > 0),
    "deep.png": picture(60000 * MAP.astype(np.uint16)),
    "colour.png": picture(np.array([[68, 1, 84], [253, 231, 36]], np.uint8)[MAP]),
    "clear.png": picture(np.array([[0, 0, 0, 0], [0, 0, 0, 255]], np.uint8)[MAP]),
}


@pytest.mark.filterwarnings("error::rmopt.RmoptWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file(name):
    WRITERS[name](name)
    np.testing.assert_array_equal(labels(case_with(file=name)), MAP)


@pytest.mark.parametrize("keys", [{"data": MAP}, {"file": MAP > 0}, {"data": pd.DataFrame(MAP)}])
def test_an_array_stands_for_the_file_and_is_saved_with_the_job(keys):
    Path("best.toml").write_text(to_toml(fixed_tables(case_with(**keys), np.zeros(0))), encoding="utf-8")
    np.testing.assert_array_equal(labels(rmopt.Job.load("best.toml")), MAP)


def test_one_column_in_1d():
    np.savetxt("column.txt", MAP[0])
    pd.Series(MAP[0]).to_csv("series.csv")
    Image.fromarray(255 * MAP[:1].T).save("column.png")
    Image.fromarray(255 * MAP[[0, 0, 0]]).save("bars.png")
    for name in ("column.txt", "series.csv", "column.png", "bars.png"):
        np.testing.assert_array_equal(labels(case_with(500, file=name)), MAP[:1])


def test_a_row_that_counts_the_materials_is_no_header():
    Path("three.csv").write_text("0,1,2\n1,1,0\n2,0,0\n")
    assert labels(case_with(file="three.csv", materials=["air", "Si", "glass"])).shape == (3, 3)


@pytest.mark.parametrize(
    "text",
    [
        *(",1,1\n1,,1\n", "1,1,\n1,1,\n", ",1\n,1\n", "1\t1\n\t\n1\t1\n", "1,1\n1\n", "1\n\n1\n1\n"),
        *(",0,1,2\n0,1,1,\n1,1,1,\n2,1,1,\n", "0,1,1,\n1,1,1,\n2,1,1,\n"),  # the row numbers hold a 0
        *("0,1,2\n1,0,\n1,1,\n", "a;b;c\n1;0;\n1;1;\n"),  # the header tells the width
    ],
)
def test_blanks_for_zero_are_refused(text):
    Path("map.csv").write_text(text)
    with pytest.raises(rmopt.InputError, match=r"map\.csv: .*empty cells.*write 0"):
        case_with(file="map.csv")


@pytest.mark.parametrize("text", ["1,0,\n0,1,\n", ",1,0\n,0,1\n", "1,0\n,\n0,1\n", "1,1\n1,1\n"])
def test_a_map_that_may_have_lost_blanks_says_its_size(text):
    Path("map.csv").write_text(text)
    with pytest.warns(rmopt.RmoptWarning, match=r"map\.csv is read as 2 by 2 pixels.*empty"):
        assert labels(case_with(file="map.csv")).shape == (2, 2)


@pytest.mark.parametrize("first", ["nan,nan", "#N/A,1"])
def test_a_first_row_of_failed_numbers_is_no_title(first):
    Path("map.csv").write_text(f"{first}\n0,1\n1,1\n")
    with pytest.raises(rmopt.InputError, match=r"line 1|nan in row 1"):
        case_with(file="map.csv")


@pytest.mark.parametrize(
    "write",
    [
        lambda name: indexed(1 - MAP, [0, 255, 0, 255, 0, 0]).save(name),
        picture(np.array([[255, 0, 0], [0, 135, 0]], np.uint8)[MAP]),
    ],
)
def test_colours_in_no_plain_order_draw_a_warning(write):
    write("map.png")
    with pytest.warns(rmopt.RmoptWarning, match="#ff0000 is 0, #00..00 is 1"):
        np.testing.assert_array_equal(labels(case_with(file="map.png")), MAP)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("wide.bmp", lambda name: indexed(MAP, [0, 0, 0, 255, 255, 255]).save(name), "save it as PNG"),
        ("pages.tif", picture(MAP, save_all=True, append_images=[Image.fromarray(MAP)]), "2 pictures"),
        ("gaps.tif", picture(np.where(MAP, 1, np.nan).astype(np.float32)), "not numbers"),
        ("photo.jpg", picture(255 * MAP), "without smoothing"),
        ("grey.npy", lambda name: np.save(name, 0.7 * MAP), "0.7 in row 1, column 2; round"),
        ("struct.mat", lambda name: savemat(name, {"s": {"mask": MAP}}), "the struct s"),
        ("octave.mat", lambda name: np.savetxt(name, MAP), "`-v7`"),
    ],
)
def test_a_file_that_is_no_plain_map_is_refused_with_its_cure(name, write, cause):
    write(name)
    with pytest.raises(rmopt.InputError, match=f"{name}: .*{cause}"):
        case_with(file=name)


def test_unclear_pictures_and_matlab_files():
    Image.fromarray(np.arange(20, dtype=np.uint8).reshape(4, 5) * 12).save("smooth.png")
    savemat("two.mat", {"first": 0 * MAP, "second": MAP})
    Path("bad.png").write_bytes(Path("smooth.png").read_bytes()[:50])
    Path("bad.mat").write_bytes(Path("two.mat").read_bytes()[:150])
    causes = {
        "smooth.png": "20 shades",
        "two.mat": "`variable`",
        "bad.png": "readable",
        "bad.mat": "readable",
    }
    for name, cause in causes.items():
        with pytest.raises(rmopt.InputError, match=f"{name}: .*{cause}"):
            case_with(file=name)
    np.testing.assert_array_equal(labels(case_with(file="two.mat", variable="second")), MAP)


def test_a_map_saved_as_x_by_y_draws_a_warning():
    pixels = np.random.default_rng(0).integers(2, size=(118, 45))
    with pytest.warns(rmopt.RmoptWarning, match="`transpose = true`"):
        case_with((1371, 525), data=pixels)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(labels(case_with((1371, 525), data=pixels, transpose=True)), pixels.T)
        case_with((1371, 525), data=pixels.T)
        case_with((600, 600), data=pixels)


@pytest.mark.parametrize("name", ["big.csv", "big.png", "big.mat"])
def test_a_map_past_the_limit_is_refused_before_it_is_parsed(name, monkeypatch):
    monkeypatch.setattr(limits, "PIXELS", 900)
    noise = np.random.default_rng(0).integers(256, size=(40, 40), dtype=np.uint8)
    Path("big.csv").write_text("1,0" * 40 + "\nbad\n" + ("0," * 39 + "1\n") * 38)
    Image.fromarray(noise).save("big.png")
    savemat("big.mat", {"mask": noise})
    Path(name).write_bytes(Path(name).read_bytes()[:-200])  # so that parsing would fail
    with pytest.raises(rmopt.InputError, match="pixels is past the limit"):
        case_with(file=name)


def test_a_design_chooses_among_arrays():
    case = case_with(data={"choices": [MAP, 1 - MAP]})
    goals = {"objectives": [{"quantity": "A", "goal": "minimize"}], "search": {"evaluations": 4, "verify": 1}}
    result = rmopt.run_design(case.replace(goals), library=None, workers=1)
    assert "data.choices[1]" in json.dumps(result.to_dict()["designs"][0]["free"])
    np.testing.assert_array_equal(labels(result.job()), 1 - MAP)
