"""A header that names something is obeyed, converted or refused by name."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.readers.database import complex_index, lookup
from rmopt.readers.indices import read_index
from rmopt.readers.sources import Source
from tests.helpers import HC

NM = np.arange(400.0, 801, 50)
N, K = 3.6 + 1.2 * (400 / NM) ** 3, 0.256 * (400 / NM) ** 6
EPS, ALPHA, EV, OTHER = (N + 1j * K) ** 2, 4 * np.pi * K / NM, HC / NM / 1000, 0 * NM + 0.5


def rows(*columns, separator=","):
    return "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in zip(*columns))


def read(text, encoding="utf-8", **keys):
    Path("table.txt").write_bytes(text.encode(encoding))
    return read_index(Source(Path("table.txt"), **keys))


def assert_right(text, expected=N + 1j * K, **keys):
    assert complex_index(*read(text, **keys)[""], NM) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("separator", [",", "\t", "  "])
@pytest.mark.parametrize(
    ("names", "columns"),
    [
        *(
            (names, (EPS.real, EPS.imag))
            for names in (
                *(
                    "Re(e)|Im(e)",
                    "e'|e''",
                    "e_r|e_i",
                    "e1|e2",
                    "ε₁|ε₂",
                    "ε′|ε″",
                    "eps_real|eps_imag",
                    "epsr|epsi",
                ),
                *("real(permittivity)|imag(permittivity)", "ReEps|ImEps", "Epsilon1|Epsilon2", "¯r|¯i"),
                *(
                    "$\\varepsilon_1$|$\\varepsilon_2$",
                    "e1 Gen-Osc|e2 Gen-Osc",
                    "eps_r'|eps_r''",
                    "Re[ε]|Im[ε]",
                ),
                *(
                    "Dielectric function (real)|Dielectric function (imaginary)",
                    "er|ei",
                    "eps1 (300 K)|eps2 (300 K)",
                ),
            )
        ),
        *(
            (names, (N, K))
            for names in (
                *(
                    "N|K",
                    "n_Si|k_Si",
                    "Si n|Si k",
                    "Re(n)|Im(n)",
                    "n'|n''",
                    "nr|ni",
                    "n_Ni|k_Ni",
                    "n (300 K)|k (300 K)",
                ),
                *("Refractive index|Extinction coefficient", "Index, n|Ext. coeff., k", "col2|col3", "n|κ"),
                *("n (50 nm film)|k (50 nm film)", "n sample 2|k sample 2", "no|ko", "n-Si n|n-Si k"),
            )
        ),
        ("e2|e1", (EPS.imag, EPS.real)),
        ("eps'|tan delta", (EPS.real, EPS.imag / EPS.real)),
        ("k_Si|n_Si", (K, N)),
        ("n|n_err|k|k_err", (N, OTHER, K, OTHER)),
        ("n|dn|k|dk", (N, OTHER, K, OTHER)),
        ("Psi|Delta|n|k", (OTHER, OTHER, N, K)),
        ("e1|e2|n|k", (OTHER, OTHER, N, K)),
        ("eps'|eps''|mu'|mu''", (EPS.real, EPS.imag, 0 * NM + 1, 0 * NM)),
        ("Delta|Beta", (1 - N, K)),
        ("β|δ", (K, 1 - N)),
        ("n|alpha (1/cm)", (N, 1e7 * ALPHA)),
        ("n|α [cm⁻¹]", (N, 1e7 * ALPHA)),
        ("a(/cm)|n", (1e7 * ALPHA, N)),
        ("n|alpha_per_um", (N, 1e3 * ALPHA)),
        ("n|Absorption coefficient (m^-1)", (N, 1e9 * ALPHA)),
        ("n|α (10⁴ cm⁻¹)", (N, 1e3 * ALPHA)),
        ("n|k (1/cm)", (N, 1e7 * ALPHA)),
        ("n|Loss (dB/cm)", (N, 1e8 * ALPHA * np.log10(np.e))),
    ],
)
def test_names_are_obeyed(names, columns, separator):
    cells = [f'"{name}"' if "," in name else name for name in ("Wavelength (nm)", *names.split("|"))]
    assert_right(separator.join(cells) + "\n" + rows(NM, *columns, separator=separator))


@pytest.mark.parametrize("other", ["ng", "n_g", "Group index", "error", "Δn", "std", "R"])
def test_what_is_known_to_be_no_k_is_left_out(other):
    assert_right(f"nm,n,{other}\n" + rows(NM, N, OTHER), N)


@pytest.mark.parametrize(
    ("name", "axis"),
    [
        *((name, NM * 1e-9) for name in ("Wavelength(m)", "lambda_m", "wavelength in meters")),
        *((name, NM * 10) for name in ("Wavelength (Å)", "Lambda (A)", "Angstroms")),
        *((name, 1e7 / NM) for name in ("Wavenumber (cm-1)", "ν [cm⁻¹]", "1/cm", "wavenumber / cm^-1")),
        *((name, NM / 1000) for name in ("λ (μm)", "$\\lambda$ ($\\mu$m)", "Wavelength (?m)")),
        ("f (THz)", 299792.458 / NM),
        ("Frequency (Hz)", 299792458e9 / NM),
        ("ω (rad/s)", 2 * np.pi * 299792458e9 / NM),
        ("Photon Energy (keV)", EV / 1000),
        ("E/eV", EV),
    ],
)
def test_the_headers_unit_holds_and_a_clash_is_refused(name, axis):
    assert_right(text := f"{name}\tn\tk\n# material: X\n" + rows(axis, N, K, separator="\t"))
    with pytest.raises(rmopt.InputError, match="contradicts `unit"):
        read(text, unit="nm")


SPACED = rows(NM, N, K, separator=" ")
STARRED = "".join(f"DATA1*{row + 1}*{nm}*{n}*{k}*\n" for row, (nm, n, k) in enumerate(zip(NM, N, K)))
PAGE = "DATA:\n  - type: tabulated nk\n    data: |\n" + rows(NM / 1000, N, K, separator=" ").replace(
    "\n0", "\n      0"
)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("My film\nnm\nNK\n" + SPACED, {}),
        ("epsilon-near-zero film 2\neV\nE1E2\n" + rows(EV, EPS.real, EPS.imag, separator="\t"), {}),
        ("Si 100\nANGSTROMS\nnk\n" + rows(10 * NM, N, K, separator="\t"), {}),
        ("oxide\n1/cm\n9\n" + rows(1e7 / NM, N, K, separator="\t"), {}),
        (
            "Opt. Const. of B-Spline vs. eV\nEnergy\te1\te2\n" + rows(EV, EPS.real, EPS.imag, separator="\t"),
            {},
        ),
        (f"VERSION*1*\nFORMAT*1*\nPOINTS*9*\n{STARRED}EOF*\n", {}),
        ("2 0.4 0.8 8\n" + rows(N, K, separator=" "), {}),
        (PAGE.replace("|\n", "|\n      ") + "CONDITIONS:\n  temperature: 300\n", {}),
        (
            "# FIRST POINT:\n1.5 eV\n# DATA:\neV ¯r ¯i\n"
            + rows(EV, EPS.real, EPS.imag, separator=" ")
            + "\n# MINIMA:\neV ¯r ¯i\n1.6 0 0\n",
            {"encoding": "cp1252"},
        ),
        ("; Palik\n;  Lambda (A)   n   k\n;------\n" + rows(10 * NM, N, K, separator=" "), {}),
        (" Xx Density=19\n Energy(eV), Delta, Beta\n" + rows(EV, 1 - N, K, separator="  "), {}),
        ("nm  real(permittivity)  imag(permittivity)\n" + rows(NM, EPS.real, EPS.imag, separator="\t"), {}),
        ("Wavelength (nm) Extinction coefficient Refractive index\n" + rows(NM, K, N, separator=" "), {}),
        ("# Columns: WavelengthNm, k, n\n" + rows(NM, K, N, separator=" "), {}),
        ("Units: nm\nFormat: e1e2\n" + rows(NM, EPS.real, EPS.imag, separator=" "), {}),
        ("% lambda(nm) k n\n" + rows(NM, K, N, separator=" "), {}),
        (
            "% lambda0 (nm)   Refractive index, real part (1)   Refractive index, imaginary part (1)\n"
            + SPACED,
            {},
        ),
        ("# nm eps\n" + "".join(f" ({nm:.3e}+0.0e+00j)  ({eps:.12e})\n" for nm, eps in zip(NM, EPS)), {}),
        ("nm,N\n" + rows(NM, N + 1j * K).replace("j", "i"), {}),
        ("Wavelength,n,alpha\nnm,,1/cm\n" + rows(NM, N, 1e7 * ALPHA), {}),
        ("Wavelength,Si,Si\nnm,k,n\n" + rows(NM, K, N), {}),
        (",nm,n,k\n" + rows(range(9), NM, N, K), {}),
        ("nm,eV,n,k\n" + rows(NM, EV, N, K), {"unit": "eV"}),
        ("nm n k\n" + SPACED.replace("0.256", "2.56D-01").replace("\n", "\x00\n"), {}),
        ("# my silicon data\n" + SPACED, {"unit": "nm"}),
        (rows(NM, EPS.real, EPS.imag), {"unit": "nm", "holds": "eps"}),
        (rows(NM, 1 - N, K), {"unit": "nm", "holds": "delta_beta"}),
        ("nm,imag,real\n" + rows(NM, EPS.imag, EPS.real), {"holds": "eps"}),
        ("nm,first,second\n" + rows(NM, N, K), {"holds": "nk"}),
        ("nm,n_SiO2,k_SiO2,n_Si,k_Si\n" + rows(NM, OTHER, OTHER, N, K), {"column": "Si"}),
        (rows(NM, OTHER, K, N), {"unit": "nm", "column": [4, 3]}),
    ],
)
def test_what_instruments_and_programs_save(text, keys):
    assert_right(text, **keys)


@pytest.mark.parametrize("longer", ["n", "k"])
def test_each_column_has_its_own_axis(longer):
    short = [f"{HC / nm / 1000:.12g},{value}" for nm, value in ((400, 2), (500, 3), (800, 3))] + [","] * 6
    long = rows(NM, N).splitlines()
    header, parts = ("nm,n,eV,k", (long, short)) if longer == "n" else ("eV,n,nm,k", (short, long))
    n, k = read(header + "\n" + "\n".join(map(",".join, zip(*parts))))[""]
    assert [n.at(450), k.at(450)][:: 1 if longer == "n" else -1] == pytest.approx([N[1], 2.5])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("no,ne", {"o": 1, "e": 2}),
        ("n_e,n_o", {"e": 1, "o": 2}),
        ("n,k,nExt,kExt", {"o": 1 + 2j, "e": 3 + 4j}),
        ("n (ordinary),n (extraordinary),k (ordinary),k (extraordinary)", {"o": 1 + 3j, "e": 2 + 4j}),
        ("e1_o,e2_o,e1_e,e2_e", {"o": (1 + 2j) ** 0.5, "e": (3 + 4j) ** 0.5}),
        ("nz,nx,ny", {"z": 1, "x": 2, "y": 3}),
    ],
)
def test_anisotropic_tables(names, expected):
    values = [0 * NM + place + 1 for place in range(names.count(",") + 1)]
    found = read(f"nm,{names}\n" + rows(NM, *values))
    assert {axis: complex_index(*index, 600.0) for axis, index in found.items()} == pytest.approx(expected)


def test_two_samples_in_blocks_are_not_merged():
    text = "nm,n_Si,k_Si\n" + rows(NM, N, K) + "nm,n_Ge,k_Ge\n" + rows(NM + 1, OTHER, OTHER)
    assert_right(text, column="Si")
    with pytest.raises(rmopt.InputError, match="over the same range"):
        read(text)


def test_blank_cells_are_missing_readings_and_draw_a_warning():
    with pytest.warns(rmopt.RmoptWarning, match="column k has blank cells, from line 3"):
        n, k = read("nm,n,k\n400,2,0.1\n500,3,\n600,2,0.3\n700,2,\n")[""]
    assert (n.at(500), k.at(500), k.knots[-1]) == pytest.approx((3, 0.2, 600))


def test_a_lossless_metal_keeps_a_positive_k():
    assert_right("nm,eps1,eps2\n400,-4,-0.0\n800,-4,-0.0\n", 0 * NM + 2j)


@pytest.mark.parametrize(
    ("header", "keys", "cause"),
    [
        ("nm,Psi,Delta", {}, "no optical constants"),
        ("nm,Psi,Delta", {"holds": "nk"}, "no optical constants"),
        ("wafer 1\nVASEmethod[EllipsometerType=4]\nnm", {}, "raw Ψ and Δ"),
        ("nm,eps,mu", {}, "'mu' gives a permeability"),
        ("nm,R,T", {}, "no optical constants"),
        ("nm,Si,SiO2", {}, "among 'Si', 'SiO2'.*`holds`"),
        ("nm,n,mystery", {}, "which columns are n and k"),
        ("nm,<e1>,<e2>", {}, "which columns are n and k"),
        ("nm,real,imag", {}, "`holds`"),
        ("nm,n_Si,n_SiO2", {}, "both 'n_Si' and 'n_SiO2' are n.*`column`"),
        ("nm,n,alpha", {}, "no plain unit"),
        ("nm,n,alpha x 10^-4 (1/cm)", {}, "no plain unit"),
        ("nm,n,k (x10^-3)", {}, "is scaled"),
        ("nm,1-n,k", {}, "is scaled or shifted"),
        ("nm,eps,sigma (S/m)", {}, "which columns"),
        ("# col2: k\n# col3: n", {"unit": "nm"}, "k before n"),
        ("nm,n,eps2", {}, "has n but no k"),
        ("nm,k,error", {}, "no column of n"),
        ("nm,n,k", {"holds": "eps"}, "contradicts `holds"),
        ("nm\nE1E2", {"holds": "nk"}, "contradicts `holds"),
        ("eV\nNK", {"unit": "nm"}, "contradicts `unit"),
        ("Wavenumber,n,k", {"unit": "nm"}, "contradicts `unit"),
        ("Angle (deg),n,k", {"unit": "nm"}, "no wavelength or energy"),
        ("# The permittivity of gold", {"unit": "nm"}, "says 'permittivity'"),
        ("# Wavelength (nm) thin film thick film", {}, "cannot split the header"),
        ("nm,n,k", {"column": "Ge"}, "has no column 'Ge'"),
    ],
)
def test_what_is_in_doubt_is_refused(header, keys, cause):
    with pytest.raises(rmopt.InputError, match=f"table.txt: .*{cause}"):
        read(f"{header}\n" + rows(NM, N, K), **keys)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"VERSION*1*\nFORMAT*1*\nPOINTS*12*\n{STARRED}", "has 9 rows"),
        (f"VERSION*1*\nFORMAT*2*\n{STARRED}", "formula"),
        ("DATA:\n  - type: tabulated nk\n    data: |\n      0.4 1\n", "needs 3 numbers"),
        ("DATA:\n  - type: formula 2\n", "has no 'wavelength_range'"),
        ("nm n nm k\n400 1 400 1\n500 1 500 1\n600 1\n", "line 4"),
        ("nm,n\n400,1.5\n500,1.\x00\x00\x00600,1.4\n".replace("1.\x00", "1\x00"), "damaged"),
    ],
)
def test_damaged_files(text, cause):
    with pytest.raises(rmopt.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("page", "formula", "coefficients"),
    [
        ("main/SiO2/Malitson", 1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161"),
        ("main/TiO2/Devore-o", 4, "5.913 0.2441 0 0.0803 1 0 0 0 1"),
    ],
)
def test_a_pages_formula_is_the_databases(page, formula, coefficients):
    text = f"DATA:\n- type: formula {formula}\n  wavelength_range: 0.4 1.5\n  coefficients: {coefficients}\n"
    n, k = read(text + "- type: tabulated k\n  data: |\n    0.4 0.1\n    0.8 0.3\n")[""]
    assert n.at(NM) == pytest.approx(lookup(page).n.at(NM), abs=1e-6)
    assert k.at(600) == pytest.approx(0.2)
