"""Files that earlier releases stored still open, and newer ones are refused by name.

Never remake a fixture: a changed format gets a new folder beside the old ones, with the files that changed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rmopt
from tests.helpers import DATA, worst

pytestmark = pytest.mark.filterwarnings("ignore:the best design")


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(DATA / "formats" / "1", tmp_path, dirs_exist_ok=True)


def test_a_library_entry():
    assert rmopt.build_library("fixed.toml", library="library") == (0, 1)
    assert (
        worst(rmopt.spectrum("fixed.toml", "coupled", library="library"), rmopt.spectrum("fixed.toml")) < 1e-3
    )
    assert rmopt.catalogue("library").to_frame()["re_mev"].tolist() == pytest.approx(
        rmopt.poles("fixed.toml", slab="A").energy_mev.real
    )


def test_an_entry_whose_numbers_have_changed_is_listed_but_not_used():
    assert rmopt.catalogue("membranes").to_frame()["kept_harmonics"].tolist() == [5]
    assert rmopt.build_library("membrane.toml", library="membranes") == (1, 0)
    assert rmopt.catalogue("membranes").to_frame()["key"].nunique() == 2


def test_a_result():
    result = rmopt.DesignResult.load("finished")
    assert np.sqrt(np.mean((rmopt.spectrum(result.job()).T - 0.4) ** 2)) == pytest.approx(result.exact[0])
    assert len(result.to_frame()) == 2
    result.plot("result.png")


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_checkpoint(version):
    shutil.copytree(DATA / "formats" / version, ".", dirs_exist_ok=True)
    resumed = rmopt.run_design("design.toml", "interrupted", resume=True).to_dict()
    assert resumed["seed"] == 5
    assert resumed["best"]["exact"] == pytest.approx(rmopt.DesignResult.load("finished").exact, abs=0.01)


def test_a_surrogate():
    result = rmopt.run_design("design.toml", surrogate="surrogate.npz", library=None)
    assert result.exact == pytest.approx(rmopt.DesignResult.load("finished").exact, abs=0.01)
    untrained = rmopt.run_design(
        rmopt.Job.load("design.toml").replace({"search.route": "surrogate"}), library=None
    )
    assert result.to_dict()["route"] == "surrogate"
    assert result.to_dict()["library"]["built"] < untrained.to_dict()["library"]["built"]


def test_a_dataset():
    stored, job = rmopt.Dataset.load("dataset.npz"), rmopt.Job.load("design.toml")
    assert stored.designs["item2.gap"] == pytest.approx(rmopt.dataset(job, 4).designs["item2.gap"])
    for row, spectrum in enumerate(stored.T):
        first, second = (stored.designs[f"item{n}.A.layers[0].thickness"][row] for n in (1, 2))
        values = {"slabs.A.layers[0].thickness": first, "slabs.B.layers[0].thickness": second}
        values |= {"stack.items[1].slab": "B", "stack.items[1].gap": stored.designs["item2.gap"][row]}
        fixed = job.replace({"slabs.B": job.tables["slabs"]["A"]}).replace(values)
        np.testing.assert_allclose(spectrum, rmopt.spectrum(fixed).T, atol=1e-3)


@pytest.mark.parametrize(
    ("path", "use"),
    [
        ("interrupted/checkpoint.npz", lambda: rmopt.run_design("design.toml", "interrupted", resume=True)),
        ("surrogate.npz", lambda: rmopt.run_design("design.toml", surrogate="surrogate.npz")),
        ("dataset.npz", lambda: rmopt.Dataset.load("dataset.npz")),
        ("finished/result.json", lambda: rmopt.DesignResult.load("finished")),
    ],
)
def test_a_newer_or_truncated_file_is_refused_by_name(path, use):
    original = Path(path).read_bytes()
    if path.endswith(".json"):
        Path(path).write_text(json.dumps(json.loads(original) | {"format_version": 99}))
    else:
        arrays = dict(np.load(path))
        np.savez(
            path,
            **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"format_version": 99})},
        )
    with pytest.raises(rmopt.InputError, match=f"{path}.*version 99"):
        use()
    Path(path).write_bytes(original[:-50])
    with pytest.raises(rmopt.InputError, match=f"{path}.*not a readable"):
        use()


def test_a_dataset_over_angles():
    stored = rmopt.Dataset.load(DATA / "formats" / "2" / "dataset.npz")
    job = rmopt.Job.load("design.toml").replace({"light.theta": 10})
    assert stored.theta.tolist() == [0, 10]
    assert stored.T[:, 1] == pytest.approx(rmopt.dataset(job, 2).T, abs=1e-3)
