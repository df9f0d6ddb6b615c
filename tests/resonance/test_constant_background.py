import numpy as np
import pytest

import rmopt
from tests.helpers import example

pytestmark = pytest.mark.filterwarnings("ignore:the constant background")


@pytest.mark.parametrize("name", ["paper-stack", "three-slabs-p"])
@pytest.mark.parametrize("index", [0, 5, 8])
def test_it_is_exact_at_the_background_energy(name, index):
    case = example(name).replace({"light.energy_mev.points": 11})
    exact = rmopt.spectrum(case)
    energy = None if index == 5 else exact.energy_mev[index]
    rough = rmopt.spectrum(case, "constant-background", background_mev=energy)
    np.testing.assert_allclose(rough.orders[0, 0].t[index], exact.orders[0, 0].t[index], atol=1e-10)
    assert rough.R[index] == pytest.approx(exact.R[index], abs=1e-10)
    assert np.abs(rough.R - exact.R).max() > 0.01


def test_its_error_on_the_papers_map():
    """A separate implementation gives 0.178 with constant ε; the map is even in the shift."""
    shifts = {"stack.items[1].shift": np.linspace(0, 300, 40)[:20]}
    exact, rough = (
        rmopt.sweep(example("paper-stack"), shifts, method).R for method in ("exact", "constant-background")
    )
    assert np.abs(exact - rough).max() == pytest.approx(0.178, abs=1e-3)


def test_the_criteria_grow_with_the_window_and_the_gap():
    def criteria(half, gap):
        case = example("paper-stack").replace(
            {"light.energy_mev": [1325 - half, 1325 + half], "stack.items[1].gap": gap}
        )
        return rmopt.spectrum(case, "constant-background").criteria

    assert criteria(20, 0)["background_variation"] < criteria(40, 0)["background_variation"]
    assert 2 * criteria(25, 0)["fabry_perot_variation"] < criteria(25, 5000)["fabry_perot_variation"]
