"""Users' tables, in every form, give the clean file's numbers or a message that says what to set."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmopt
from rmopt.readers.indices import read_index
from rmopt.readers.sources import Source
from rmopt.readers.targets import read_target
from tests.helpers import HC

NM, N, K = (
    np.array([800, 900.5, 1000, 1250]),
    np.array([3.675, 3.61, 3.572, 3.5]),
    np.array([0.0054, 0.002, 0.0005, 0]),
)
AXES = {"nm": NM, "µm": NM / 1000, "um": NM / 1000, "eV": HC / NM / 1000, "meV": HC / NM}


def saved(text, encoding="utf-8"):
    (path := Path("table.csv")).write_bytes(text.encode(encoding))
    return path


def assert_clean(path, **options):
    n, k = read_index(Source(path, **options))[""]
    np.testing.assert_allclose([n.knots, n.at(n.knots), k.knots, k.at(k.knots)], [NM, N, NM, K], rtol=1e-9)


@settings(max_examples=200)
@given(
    unit=st.sampled_from(list(AXES)),
    label=st.sampled_from(["Wavelength ({})", "x [{}]", "axis_{}", "{}"]),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    comma=st.booleans(),
    quoted=st.booleans(),
    title=st.sampled_from(
        ["", "Sample 12, annealed at 400 °C\n", "# measured 2024-05-01\n\n", "Points: 4\nOperator; lab 2\n"]
    ),
    filler=st.sampled_from(
        ["", "\n", "# lamp changed at this wavelength, by hand, once, again\n", "{0}{0}\n"]
    ),
    footer=st.sampled_from(["", "End of data\n"]),
    descending=st.booleans(),
    in_blocks=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_every_form_of_an_index_table(
    unit, label, separator, comma, quoted, title, filler, footer, descending, in_blocks, newline, encoding
):
    quoted = quoted or (comma and "," in separator)

    def block(names, *columns):
        cells = [
            [f"{value:.12g}".replace(".", "," if comma else ".") for value in row]
            for row in zip(AXES[unit], *columns)
        ]
        rows = [[label.format(unit), *names], *(cells[::-1] if descending else cells)]
        lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) + "\n" for row in rows]
        return "".join([*lines[:3], filler.format(separator), *lines[3:]])

    body = block("n", N) + "\n" + block("k", K) if in_blocks else block("nk", N, K)
    assert_clean(saved((title + body + footer).replace("\n", newline), encoding))


def rows(separator=",", axis=NM):
    return "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in zip(axis, N, K))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("wl,n,k\n" + rows(axis=NM / 1000), {}),
        (rows(), {"unit": "nm"}),
        ("# wavelength_nm n k\n" + rows(" "), {}),
        ("Wavelength\tn\tk\nnm\t-\t-\n" + rows("\t"), {}),
        ("# Wavelength in nm\n" + rows(" "), {}),
        ("Points;4;2024\nλ (nm);Refractive index;Extinction coefficient\n" + rows(";"), {}),
        ("k,n,nm,note\n" + "".join(f"{k},{n},{nm},fine\n" for nm, n, k in zip(NM, N, K)), {}),
        ("nm;n;k\n" + rows(";").replace("1000", "1,000").replace("1250", "1,250.0"), {}),
    ],
)
def test_other_layouts(text, options):
    assert_clean(saved(text), **options)


@pytest.mark.parametrize(
    ("name", "axis", "unit"),
    [
        ("Wavelength [×10⁻⁶ m]", NM / 1000, None),
        ("Wavelength (1e-6 m)", NM / 1000, "um"),
        ("f (10^14 Hz)", 2997.92458 / NM, None),
        ("omega (1e15 rad/s)", 2 * np.pi * 299.792458 / NM, None),
        ("Wavenumber (10³ cm⁻¹)", 1e4 / NM, None),
        ("omega (THz)", 299792.458 / NM, "THz"),
    ],
)
def test_a_power_of_ten_in_the_unit_of_an_axis(name, axis, unit):
    lines = "".join(f"{value:.15g},{n},{k}\n" for value, n, k in zip(axis, N, K))
    assert_clean(saved(f"{name},n,k\n{lines}"), unit=unit)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("k0 (1/um)", None),
        ("k (rad/um)", None),
        ("Energy (Ry)", "eV"),
        ("Wavelength (nm) x 10", None),
        ("1/lambda (um)", None),
        ("Detuning (meV)", None),
        ("omega (THz)", None),
    ],
)
def test_an_axis_that_only_looks_like_a_known_one_is_refused_by_name(name, unit):
    with pytest.raises(rmopt.InputError, match=re.escape(name)):
        read_index(Source(saved(f"{name},n,k\n{rows()}"), unit=unit))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows(), "no unit.*`unit`"),
        ("A 200 nm film\nwavelength,n,k\n" + rows(), "no unit.*`unit`"),
        ("nm;n\n1,000;3,500\n1,100;3,400\n", "line . ?.*decimals or thousands.*`decimal"),
        ("nm,n\n800,3,6\n900,3,5\n", "more numbers than the header"),
        ("nm;n\n800;3,6\n900;3.5\n", "line 2.*decimal mark"),
        ("nm,n,k\n800,3.6,0\n900,NaN,0\n1000,3.5,0\n", "line 3.*no finite number"),
        ("nm,n,k\n800,3.6,0\n900,3.5,0\n1000,,\n", "line 4.*no finite number"),
        ("nm,n,k\n800,3.6,0\n9OO,3.5,0\n1000,3.5,0\n", "line 3.*not a number"),
        ("nm,n,k\n#DIV/0!,3.6,0\n900,3.5,0\n1000,3.5,0\n", "line 2.*not a number"),
        ("nm,n,k\nNaN,3.6,0\n900,3.5,0\n1000,3.5,0\n", "line 2.*not a number"),
        ("nm,n,k\n800,3.6,\n900,3.5,\n", "column k holds no finite number"),
        ("nm,n\n800,3.6\n800,3.5\n", "lines 2 and 3"),
        ("nm,first,second\n" + rows(), "which columns are n and k"),
        ("nm,n\n-800,3.6\n900,3.5\n", "must be positive"),
        ("", "no rows"),
        ("PK\x03\x04\x00 a workbook", "not a text file"),
    ],
)
def test_ambiguous_or_broken_tables(text, cause):
    with pytest.raises(rmopt.InputError, match=f"table.csv: .*{cause}"):
        read_index(Source(saved(text)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("energy_mev,R,T\n1300,0.1,0.25\n1400,0.2,0.5\n", {}),
        ("E (eV);Transmittance (%)\n1,4;50\n1,3;25\n", {}),
        ("meV\t%T\n1300\t25\n1400\t50\n", {}),
        ("meV,value\n1300,25%\n1400,50 %\n", {}),
        ("1300 25\n1400 50\n", {"unit": "meV", "percent": True}),
        ("meV,old,new\n1300,0,0.25\n1400,0,0.5\n", {"column": "new"}),
    ],
)
def test_targets(text, options):
    curve = read_target(Source(saved(text), **options), "T")
    np.testing.assert_allclose([curve.energy, curve.values], [[1300, 1400], [0.25, 0.5]])


@pytest.mark.parametrize(
    ("text", "key"), [("meV,T\n1300,25\n1400,50\n", "percent"), ("meV,a1,a2\n1300,0,1\n1400,0,1\n", "column")]
)
def test_an_ambiguous_target_names_the_key_that_settles_it(text, key):
    with pytest.raises(rmopt.InputError, match=f"`{key}"):
        read_target(Source(saved(text)), "T")


@pytest.mark.parametrize(("text", "line"), [(f"l250,3.5,0\n{rows()}", 1), (f"{rows()}last,3.5,0\n", 5)])
def test_a_lone_row_that_is_left_out_draws_a_warning(text, line):
    with pytest.warns(rmopt.RmoptWarning, match=f"line {line} is left out, since 'l...' is not a number"):
        assert_clean(saved(text), unit="nm")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("footer", ["Mean,3.6,0\n", "Slit,2,2\nSpeed,4,4\n"])
def test_statistics_and_settings_are_left_out_quietly(footer):
    assert_clean(saved(f"nm,n,k\n{rows()}{footer}"))
