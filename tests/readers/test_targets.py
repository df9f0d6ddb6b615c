"""What spectrometers save gives the clean file's target, or a message."""

from pathlib import Path

import numpy as np
import pytest

import rmopt
from rmopt.readers.angle_targets import read_angle_target
from rmopt.readers.sources import Source
from rmopt.readers.targets import read_target
from tests.helpers import HC

NM = np.arange(900.0, 399, -50)
T = np.array([80, 90, 81, 65, 45, 45, 45, 47, 49, 51, 7]) / 100
BAND = [(HC / 850, HC / 500)]


def rows(*columns, separator=","):
    return "".join(separator.join(f"{value:.12g}" for value in row) + "\n" for row in zip(*columns))


def read(text, quantity="T", bands=((0, np.inf),), **keys):
    Path("target.txt").write_text(text, encoding="utf-8")
    return read_target(Source(Path("target.txt"), **keys), quantity, bands)


PER_CENT, ABSORBANCE = rows(NM, 100 * T, separator="\t"), rows(NM, -np.log10(T), separator="\t")
SETTINGS = "TITLE\t\nDELTAX\t-50\nXUNITS\tNANOMETERS\nYUNITS\t{}\nFIRSTX\t900.0\nNPOINTS\t11\nXYDATA\n"
FOOTER = "\n##### Extended Information\n[Comments]\nScan speed\t400\nStart\t900 nm\n12\t13\n"
PEDS = "PE UV  SUBTECH  ASCII\n-1\n3350\t2\n860.8\t2\n#HDR\n-1\n#GR\nNM\n{}\n1.0\n11\n#DATA\n"
JCAMP = "##TITLE=film\n##XUNITS=NANOMETERS\n##YUNITS=TRANSMITTANCE\n##YFACTOR=0.01\n##NPOINTS=11\n"
EVEN = JCAMP + "##FIRSTX=900\n##LASTX=400\n##XYDATA=(X++(Y..Y))\n{}\n##END=\n"
TWO_SAMPLES = "glass,,film,\nWavelength (nm),%T,Wavelength (nm),%T,\n" + rows(NM + 1, 0 * T, NM, 100 * T)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *(
            (f"Wavelength (nm)\t{name}\n{ABSORBANCE}", {})
            for name in ("Abs", "Abs.", "OD", "Absorbance (AU)", "-log10(T)")
        ),
        ("Wavelength (nm) Optical density of the film\n" + ABSORBANCE, {}),
        ("Wavelength\tAbsorbance\nnm\tAU\n" + ABSORBANCE, {}),
        ("Wavelength\tT\nnm\tdB\n" + rows(NM, 10 * np.log10(T), separator="\t"), {}),
        ("nm,T (dB)\n" + rows(NM, 10 * np.log10(T)), {}),
        ("X Unit: nm\nY Unit: %T\n" + rows(NM, 100 * T, separator=" "), {}),
        ("Mode\tAbs\nnm\tSample 1\n" + ABSORBANCE, {}),
        *(
            (f"nm\t{name}\n" + rows(NM, T, separator="\t"), {})
            for name in ("abs(t)^2", "abs(ewfd.S21)^2", "|S21|²", "Abs. transmittance", "T/T0", "T (10 deg)")
        ),
        *(
            (f"nm\t{name}\n" + rows(NM, T**0.5, separator="\t"), {})
            for name in ("|S21|", "abs(S21)", "mag(S(2,1))", "S2,1 [Magnitude]")
        ),
        ("nm,ewfd.Rtotal,ewfd.Ttotal\n" + rows(NM, 1 - T, T), {}),
        ("nm,ewfd.S11dB,ewfd.S21dB\n" + rows(NM, 0 * T, 10 * np.log10(T)), {}),
        ("nm,|S21|\n" + rows(NM, 10 * np.log10(T)), {"holds": "dB"}),
        ("nm,TdB\n" + rows(NM, 10 * np.log10(T)), {}),
        ("nm,Insertion loss [dB]\n" + rows(NM, -10 * np.log10(T)), {}),
        ("nm,Abs,%T\n" + rows(NM, 0 * T, 100 * T), {}),
        ("Wavenumber (cm-1),T\n" + rows(1e7 / NM, T), {}),
        (SETTINGS.format("TRANSMITTANCE") + PER_CENT + FOOTER, {}),
        (SETTINGS.format("ABSORBANCE") + ABSORBANCE, {}),
        ((SETTINGS.format("TRANSMITTANCE") + PER_CENT).replace("\t", ","), {}),
        (PEDS.format("%T") + PER_CENT, {}),
        (PEDS.format("A") + ABSORBANCE, {}),
        ('"film - RawData"\n"Wavelength nm.","T%"\n' + rows(NM, 100 * T).replace("\n", "\n1.5, \n", 1), {}),
        (
            "Sample:\tfilm\nData mode:\tAbs\nX units:\tnm\nSlit:\t2\n" + ABSORBANCE + "Mean\t0.3\nMax\t1.1\n",
            {},
        ),
        (
            TWO_SAMPLES + "\nfilm,\nCollection Time: 1/2/2020\nStart (nm),900.0\nStop (nm),400.0\n",
            {"column": "film"},
        ),
        (
            "Integration time [ms]: 6,00\nWave ;Sample ;Dark ;Reference;Transmittance\n"
            "[nm] ;[counts] ;[counts] ;[counts] ;[%]\n\n"
            + rows(NM, NM, NM, NM, 100 * T + 1e-9, separator=";").replace(".", ","),
            {},
        ),
        (
            f"Pixels: 11\n>>>>>Begin Spectral Data<<<<<\n{PER_CENT}>>>>>End Spectral Data<<<<<\n\0",
            {"unit": "nm", "percent": True},
        ),
        (rows(1e7 / NM, -np.log10(T)), {"unit": "cm-1", "holds": "absorbance"}),
        ("nm\tA\n" + ABSORBANCE, {"holds": "absorbance"}),
        ("nm,R\n" + rows(NM, T), {"column": "R"}),
        (EVEN.format("900 80 90 81 65 45 45 $$ remark\n600 45 47 49 5.1E+01 7"), {}),
        (EVEN.format("900+80+90+81+65+45+45\n600+45+47+49+51+7"), {}),
        (EVEN.format("900H0I0H1F5D5U\n550D7D9E1G"), {}),
        (EVEN.format("900H0J0rj6k0%T\n600D5KUm4\n400G"), {}),
        (JCAMP + "##XYPOINTS=(XY..XY)\n" + rows(NM, 100 * T).replace("\n", "; ") + "\n##END=", {}),
    ],
)
def test_every_form_gives_the_clean_target(text, keys):
    curve = read(text, **keys)
    np.testing.assert_allclose([curve.energy, curve.values], [HC / NM, T], rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "turn"),
    [("phase", 360), ("phase (rad)", 2 * np.pi), ("arg(t)/π", 2), ("Phase [deg]", 360), ("S21 (deg)", 360)],
)
def test_phases_become_degrees(name, turn):
    assert read(f"nm,{name}\n" + rows(NM, turn * T), "phase_t").values == pytest.approx(360 * T)


@pytest.mark.parametrize("name", ["abs(t)", "t_abs", "|S21|"])
def test_a_modulus_is_an_amplitude_and_no_absorbance(name):
    assert read(f"nm,{name}\n" + rows(NM, T), "amplitude_t").values == pytest.approx(T)


def test_only_the_band_is_judged():
    text = "nm,%T\n" + rows(NM[:-1], 100 * T[:-1]) + "410,180\n405,NaN\n400,-40\n400,250\n"
    assert np.interp(HC / NM[1:9], *read(text, bands=BAND)) == pytest.approx(T[1:9])
    with pytest.raises(rmopt.InputError, match=r"reaches 1\.8 between 410 and 850 nm"):
        read(text, bands=[(HC / 850, HC / 410)])


def test_a_stop_band_in_per_cent_does_not_pass_for_fractions():
    with pytest.raises(rmopt.InputError, match="`percent"):
        read("nm,T\n" + rows(NM, np.where(abs(NM - 650) < 60, 0.5, 90)), bands=[(HC / 700, HC / 600)])


@pytest.mark.parametrize(
    ("header", "quantity", "keys", "cause"),
    [
        ("nm,%T", "R", {}, "its column is '%T'.*`column = 2`"),
        ("XUNITS,NM\nYUNITS,REFLECTANCE\nXYDATA", "T", {}, "its column is 'REFLECTANCE'"),
        ("nm,Abs", "R", {}, "its column is 'Abs'"),
        ("nm,Absorbance", "A", {}, "its column is 'Absorbance'"),
        ("nm,Absorbance", "A", {"column": 2}, "says nothing of R or A"),
        ("nm,A", "T", {}, '`holds = "absorbance"`'),
        ("nm,1-R", "R", {}, "its column is"),
        ("nm,Intensity (counts)", "T", {}, "its column is"),
        *(
            (f"nm,{name}", "T", {}, "its column is")
            for name in (
                "abs(t)",
                "S21",
                "Re(t)",
                "sqrt(T)",
                "T^2",
                "T x 10",
                "Tp-Ts",
                "T (mW)",
                "ewfd.Rtotal",
            )
        ),
        ("nm,Transmission group delay", "T", {}, "its column is"),
        ("nm,Return loss", "R", {}, "its column is"),
        ("nm,n", "T", {}, "its column is"),
        ("nm,phase_t", "phase_r", {}, "its column is"),
        ("nm,T", "phase_t", {}, "its column is"),
        ("nm,OD", "T", {"percent": True}, "contradicts"),
        ("nm,T (dB)", "T", {"holds": "absorbance"}, "contradicts"),
        ("Data from Absorbance_12 Node", "T", {"unit": "nm"}, "says 'absorbance'"),
    ],
)
def test_another_quantity_is_refused_by_name(header, quantity, keys, cause):
    with pytest.raises(rmopt.InputError, match=cause):
        read(f"{header}\n" + rows(NM, T), quantity, **keys)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO_SAMPLES, "one of glass %T, film %T"),
        ("nm,T\n" + rows(NM, 10 * np.log10(T)), '`holds = "dB"`'),
        (EVEN.format("900H0J0rj6k0%T\n600D6KUm4"), "line 10 does not repeat"),
        ("nm,|S21|\n" + rows(NM, -T), "T reaches -0.81"),
        (EVEN.format("900 80 90"), "NPOINTS is 11"),
        (EVEN.format("900H0s999999999"), "past the limit"),
    ],
)
def test_unclear_or_damaged_spectra(text, cause):
    with pytest.raises(rmopt.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),theta,T\nred,0,0.1\n800,10,0.1\n800,20,0.5\n",
        "Wavelength (nm),T 0°,T 20°\nred,0.1,0.5\n800,0.1,0.5\n1100,0.1,0.5\n",
        "theta,T\nnormal,0.1\n10,0.2\n20,0.3\n",
        "theta,T\n0,high\n10,0.2\n20,0.3\n",
        "theta,T\n,0.1\n10,0.2\n20,0.3\n",
    ],
)
def test_a_broken_first_row_over_angle_is_no_title(text):
    Path("target.txt").write_text(text, encoding="utf-8")
    with pytest.raises(rmopt.InputError, match=r"line 2: '\w*' is not a number"):
        read_angle_target(Source(Path("target.txt")), "T")
