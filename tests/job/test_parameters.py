"""Named parameters, expressions, and what they leave free."""

import re

import numpy as np
import pytest

import rmopt
from rmopt.problem.expressions import Expression
from rmopt.structure.features import feature_size
from tests.helpers import example, job, layer, shape, worst

WIDTH = "slabs.A.layers[1].shapes[0].width"
PAPER = example("paper-stack").replace({"light.energy_mev.points": 5})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * a + 10", 16),
        ("-a ** 2", -9),
        ("2 ^ -1 * a", 1.5),
        ("(a − 1) / 4", 0.5),
        ("1e2 / .5 + 007", 207),
        ("lambda / sind(30)", 2100),
        ("λ_0 * cos(pi)", -7),
        ("max(a, 4, 2) - min(1, sqrt(a))", 3),
        ("a + 0.5i + a * j", 3 + 3.5j),
        ("abs(log(exp(-a)))", 3),
    ],
)
def test_arithmetic(text, expected):
    scope = {"a": 3, "lambda": 1050.0, "λ_0": 7}
    assert Expression.parse(text, scope)(scope) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('touch ran')", "no meaning"),
        ("w.real", "no meaning"),
        ("[w][0]", "no meaning"),
        ("open(w)", "no function"),
        ("w if w else w", "write it as"),
        ("w // 2", "only + - * /"),
        ("1,5", "only + - * /"),
        ("2 w", "write it as"),
        ("", "write it as"),
        ("sqrt(w, 2)", "cannot take 2"),
        ("W / 2", "did you mean 'w'"),
        ("2 ** 1000", "limit of 100"),
        ("9 ** 9 ** 9 ** 9", "finite"),
        ("w + " * 200 + "w", "characters"),
        ("-" * 300 + "w", "levels"),
        ("1 / (w - 150)", "finite"),
        ("sqrt(-w)", "finite"),
        ("w * 1j", "must be a number"),
        ("100 - w", "at least 0"),
    ],
)
def test_a_bad_expression(text, cause):
    with pytest.raises(rmopt.InputError, match=re.escape(cause)) as caught:
        PAPER.replace({"parameters": {"w": 150}, WIDTH: text})
    assert (caught.value.key, caught.value.file) == (WIDTH, PAPER.path)


FREEFORM = {"kind": "freeform", "material": "SiO2"}
FEATURE = [{"quantity": "feature", "min": 40}]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": {"2a": 1}}, "parameters.2a: a name"),
        ({"parameters": {"a": "b", "b": 1}}, "parameters.a: there is no parameter 'b'"),
        ({"parameters": {"a": True}}, "parameters.a: must be a finite number"),
        ({"parameters": {"a": [1, 2]}}, "parameters.a: must be a finite number"),
        ({"parameters": {"a": float("nan")}}, "parameters.a: must be a finite number"),
        ({"parameters": {"a": {"min": 2, "max": 1}}}, "parameters.a: min (2) is greater"),
        (
            {"parameters": {"a": {"min": 9, "max": 11}}, "lattice.harmonics": "a"},
            "lattice.harmonics: cannot depend",
        ),
        ({"parameters": {"a": {"min": 9, "max": 11}}, WIDTH: "a - 20"}, f"{WIDTH}: must be at least 0"),
        (
            {"parameters": {"a": {"min": 9, "max": 11}}, WIDTH: {"min": 0, "max": "a", "steps": 3}},
            "steps: cannot go",
        ),
        (
            {"parameters": {"k": {"min": 1, "max": 2}}, "materials.Si.eps": "12 - k * 1j"},
            "materials.Si.eps: a negative",
        ),
        (
            {"materials.Si": {"database": {"choices": ["main/Si/Li-293K"]}}},
            "materials.Si.database: cannot be left free",
        ),
        ({"slabs.A.layers[1].shapes": [FREEFORM]}, "shapes[0].kind: a freeform shape needs a constraint"),
        (
            {"slabs.A.layers[1].shapes": [FREEFORM | {"width": 5}], "constraints": FEATURE},
            "shapes[0].width: is no key",
        ),
        ({"slabs.A.layers[1].shapes": [FREEFORM], "constraints": [FEATURE[0] | {"min": 151}]}, "do not fit"),
        (
            {"slabs.A.layers[1].shapes": [FREEFORM], "constraints": FEATURE, "lattice.period": [300, 300]},
            "1D lattice",
        ),
        ({"constraints": [{"quantity": "feature", "max": 5}]}, "constraints[0].max: has no meaning"),
        ({"search": {"seconds": 0}}, "search.seconds: must be greater than 0"),
    ],
)
def test_a_bad_job(changes, message):
    with pytest.raises(rmopt.InputError, match=re.escape(message)):
        PAPER.replace(changes)


@pytest.mark.parametrize("method", ["exact", "coupled"])
def test_a_job_in_parameters_is_the_same_job(method):
    named = PAPER.replace(
        {
            "parameters": {"a": 300, "fill": 0.5, "loss": 0.033, "half": "a / 2", "orders": 11},
            "lattice": {"period": "a", "harmonics": "2 * orders + 1"},
            "materials.Si.eps": "13.03 + loss * 1j",
            WIDTH: "fill * a",
            "slabs.B.layers[0].thickness": "half",
            "stack.items[1].shift": "0.3 * a",
        }
    )
    assert worst(rmopt.spectrum(named, method), rmopt.spectrum(PAPER, method)) < 1e-11
    swept = rmopt.sweep(named, {"parameters.fill": [0.4, 0.5]}, "exact")
    assert swept.R[0] == pytest.approx(rmopt.spectrum(PAPER.replace({WIDTH: 120})).R)


@pytest.mark.parametrize(
    "text", ["13.03+0.033j", "13.03 + 0.033 i", "13.03+0.033*I", "(13.03+0.033j)", "13.03 + i * 0.033"]
)
def test_complex_numbers_mean_what_they_meant(text):
    assert PAPER.replace({"materials.Si.eps": text}).materials["Si"] == PAPER.materials["Si"]


def test_a_free_parameter_is_named_where_a_fixed_stack_is_needed():
    free = PAPER.replace({"parameters": {"w": {"min": 100, "max": 200}}, WIDTH: "w"})
    for use in (rmopt.spectrum, lambda case: rmopt.poles(case, slab="A")):
        with pytest.raises(rmopt.InputError, match=r"parameters\.w: is left free"):
            use(free)
    assert len(rmopt.poles(free, slab="B").q) == 2


def stripes(*pairs):
    return [shape("stripe", width=width, center=center) for width, center in pairs]


@pytest.mark.parametrize(
    ("period", "shapes", "expected"),
    [
        (500, stripes((120, 0)), 120),
        (500, stripes((430, 17)), 70),
        (500, stripes((100, 0), (100, 100), (150, 280)), 55),
        (500, stripes((100, 0), (300, 10), (0, 250)), 200),
        (500, stripes((600, 0)), 500),
        ([500, 500], [shape("circle", radius=80)], 160),
        ([500, 460], [shape("circle", radius=200, center=[90, 30])], 60),
        ([500, 500], [shape("ellipse", radii=[150, 40], angle=30)], 80),
        ([500, 500], [shape("rectangle", size=[300, 90], angle=10)], 90),
        ([500, 500], [shape("rectangle", size=[300, 470])], 30),
        ([500, 500], [shape("rectangle", size=[400, 110]), shape("rectangle", size=[120, 360])], 100),
        ([500, 500], [shape("circle", radius=200), shape("circle", "Si", radius=165)], 35),
        ([500, 500], [shape("polygon", vertices=[[-100, 0], [100, 0], [0, 70]])], 70),
        ([500, 500], stripes((130, 40)), 130),
        ([[500, 0], [250, 433.0127]], [shape("circle", radius=230)], 40),
    ],
)
def test_the_feature_size(period, shapes, expected):
    stack = job([layer(100, "Si", *shapes), layer(5, "Si")], period=period).stack()
    assert feature_size(stack) == pytest.approx([expected], abs=1e-9 if np.ndim(period) == 0 else 0.1)
