import numpy as np
import pandas as pd
import pytest

import rmopt
from tests.helpers import example, small_design

GRIDLESS = {
    "slabs.grating.layers[0].thickness": {"min": 120, "max": 180},
    "slabs.grating.layers[1].shapes[0].width": {"min": 100, "max": 200},
}


def test_the_slab_surrogate_on_the_papers_family():
    case = example("absorber-gridless").replace({"light.energy_mev": {"from": 1300, "to": 1350, "points": 8}})
    spectra, poles, stack = rmopt.train_surrogate(case, samples=300, held_out=20)
    assert spectra["held_out"] < 1e-2 < spectra["baseline_error"]
    assert poles["held_out"] < 0.1 < poles["baseline_error"]
    assert stack["held_out"] < stack["baseline_error"]


def test_a_gridless_search_beats_a_grid_and_reports_real_values():
    result = rmopt.run_design(
        small_design(**GRIDLESS, **{"search.evaluations": 8000, "search.route": "surrogate"})
    )
    assert result.exact[0] > rmopt.run_design(small_design()).exact[0]
    assert result.exact[0] == pytest.approx(rmopt.spectrum(result.job()).A.mean())
    assert result.to_dict()["library"]["built"] < 55
    assert result.to_dict()["evaluations"]["fast"] <= 8000
    assert result.to_dict()["route"] == "surrogate"
    assert 0 < result.to_dict()["surrogate_error"] < 0.01
    for design in result.to_dict()["designs"]:
        assert design["fast"] == pytest.approx(design["exact"], abs=1e-4)


def test_a_saved_surrogate_holds_plain_arrays_and_spares_the_entries():
    case = small_design(**GRIDLESS)
    rmopt.train_surrogate(case, samples=50, held_out=1, library="trained")
    with np.load("surrogate.npz", allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "fcU" for name in archive)
    assert (
        rmopt.run_design(case, surrogate="surrogate.npz", library="empty").to_dict()["library"]["built"] < 15
    )
    with pytest.raises(rmopt.InputError, match="trained for other"):
        rmopt.run_design(case.replace({"materials.Si.eps": 12}), surrogate="surrogate.npz")


def test_a_pickle_is_never_opened():
    np.savez("surrogate.npz", header=np.array([{"a": 1}], object))
    with pytest.raises(rmopt.InputError, match="not a readable rmopt surrogate"):
        rmopt.run_design(small_design(), surrogate="surrogate.npz")


@pytest.mark.filterwarnings("ignore::rmopt.RmoptWarning")
def test_one_inverse_model_gives_any_target_a_head_start():
    def matching(seed):
        hidden = rmopt.dataset(small_design(), 1, seed=seed)
        np.savetxt(
            "target.csv",
            np.c_[hidden.energy_mev, hidden.T[0]],
            delimiter=",",
            header="energy_mev,T",
            comments="",
        )
        return small_design(
            objectives=[{"quantity": "T", "goal": "match", "target": "target.csv"}],
            search={"evaluations": 60, "verify": 1},
        )

    inverse = rmopt.train_surrogate(matching(100), samples=20_000)[-1]
    assert inverse["held_out"] < inverse["baseline_error"] / 2
    errors = [
        [rmopt.run_design(case, surrogate=file).exact[0] for file in (None, "surrogate.npz")]
        for case in map(matching, range(101, 104))
    ]
    plain, seeded = np.mean(errors, axis=0)
    assert seeded < plain / 2


def test_screening_spends_the_same_budget_on_other_designs():
    plain, screened = (
        rmopt.run_design(small_design(**{"search.screen": on})).to_dict() for on in (False, True)
    )
    assert screened["designs"] != plain["designs"]
    assert screened["evaluations"]["fast"] <= 1500
    assert screened["best"]["exact"][0] > plain["best"]["exact"][0] - 0.03


def test_a_dataset_holds_its_designs_spectra():
    data = rmopt.dataset(small_design(), 5)
    data.save("data.npz")
    data.save("data.csv")
    row = pd.read_csv("data.csv").iloc[3]
    changes = {
        f"stack.items[{n}].{key}": row[f"item{n + 1}.{key}"]
        for n, keys in enumerate((["flip"], ["flip", "gap", "shift"]))
        for key in keys
    }
    fixed = example("paper-stack").replace(
        changes | {"lattice.harmonics": 9, "light.energy_mev": data.energy_mev}
    )
    for n, name in enumerate("AB", start=1):
        thickness, width = (
            row[f"item{n}.grating.layers{key}"] for key in ("[0].thickness", "[1].shapes[0].width")
        )
        fixed = fixed.replace({f"slabs.{name}": fixed.tables["slabs"]["A"]})
        fixed = fixed.replace(
            {f"slabs.{name}.layers[0].thickness": thickness, f"slabs.{name}.layers[1].shapes[0].width": width}
        )
    np.testing.assert_allclose(rmopt.Dataset.load("data.npz").T[3], rmopt.spectrum(fixed).T, atol=1e-3)
    assert row["T@1315meV"] == pytest.approx(data.T[3, 0])
