"""The matrix kernels against NumPy, and all kernels in the bounds-checked mode."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rmopt.packs import bounds, kernels
from rmopt.packs.lanes import Lanes
from rmopt.packs.pack import Memory

RNG = np.random.default_rng(0)


def random(*shape):
    return RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)


@pytest.mark.parametrize("count", [1, 8, 13])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 9, 18])
def test_each_operation_at_awkward_sizes(count, size):
    a, b, wide, diagonal = (
        random(count, size, size),
        random(count, size, size),
        random(count, size, 3),
        random(count, size),
    )
    la, lb, lw = map(Lanes.of, (a, b, wide))
    members, weights = RNG.integers(size, size=size + 2), RNG.choice([0.0, 1.0, -0.5], size + 2)
    vectors = weights[:, None] * (members[:, None] == np.arange(size))
    for found, expected in [
        (la @ lb, a @ b),
        (lw.mT @ la, wide.mT @ a),
        (la @ lw, a @ wide),
        (Lanes.combination([2, 1j], [la, lb], -3), 2 * a + 1j * b - 3 * np.eye(size)),
        (la.scaled(diagonal, diagonal[:1]), diagonal[..., None] * a * diagonal[0]),
        (la.plus_diagonal(diagonal), a + diagonal[..., None] * np.eye(size)),
        (la.inverse(), np.linalg.inv(a)),
        (la.part(members, np.array([size - 1, 0])), a[:, members][:, :, [size - 1, 0]]),
        (Lanes.concatenate([la, lw], 2), np.concatenate([a, wide], 2)),
        (Lanes.spread([la, lb], [(members, weights)] * 2), vectors @ (a + b) @ vectors.T),
    ]:
        np.testing.assert_allclose(found.array(), expected, atol=1e-9)
    assert la.largest_row_norm() == pytest.approx(np.linalg.norm(a, axis=2).max())


@pytest.mark.parametrize(("blocks", "width", "lit"), [(1, 1, 1), (3, 2, 1), (3, 3, 2), (2, 4, 2)])
def test_waves_that_are_fed_back(blocks, width, lit):
    size, rows = blocks * width, np.unique([0, blocks * width - 1])
    s, returned = 0.2 * random(11, size, size), 0.3 * random(11, blocks, width, width)
    arriving = random(11, lit, lit)
    gamma = np.einsum("cbij,bd->cbidj", returned, np.eye(blocks)).reshape(s.shape)
    inverse = np.linalg.inv(np.eye(size) - s @ gamma)
    stacked = Lanes.of(returned.mT.reshape(11, size, width))
    waves, norms = Lanes.of(s.mT).fed_back(stacked, Lanes.of(arriving), rows)
    np.testing.assert_allclose(waves, inverse @ s[..., :lit] @ arriving, atol=1e-10)
    np.testing.assert_allclose(norms, (np.abs(inverse[:, rows]) ** 2).sum(axis=(1, 2)))


@pytest.mark.parametrize("count", [1, 13])
def test_round_trips_behind_a_grouped_product(count):
    group = np.repeat([4, 0, 4, 7, 0], 2)
    a, b = random(count, 10, 10) * (group[:, None] == group) / 20, random(count, 10, 10)
    launched = [random(count, 10, 3), random(count, 10, 1)]
    loop = Lanes.of(a).grouped_product(group, Lanes.of(b))
    for found, each in zip(loop.round_trips(*map(Lanes.of, launched)), launched, strict=True):
        np.testing.assert_allclose(found.array(), np.linalg.solve(np.eye(10) - a @ b, each), atol=1e-10)
    np.testing.assert_allclose(loop.array(), a @ b, atol=1e-12)


@pytest.mark.parametrize("pivot", [0, 1e-14])
def test_a_matrix_that_needs_pivoting_is_still_inverted(pivot):
    a = random(11, 6, 6)
    a[9, 0, 0] = pivot
    np.testing.assert_allclose(Lanes.of(a).inverse().array(), np.linalg.inv(a), atol=1e-9)


def test_sizes_that_do_not_fit_never_reach_a_kernel():
    a, b = Lanes.of(random(8, 3, 4)), Lanes.of(random(9, 4, 3))
    for misuse in (lambda: a @ a, lambda: a @ b, lambda: a + b, a.inverse, lambda: a.scaled(random(8, 4))):
        with pytest.raises(ValueError, match="is needed"):
            misuse()


@pytest.mark.skipif(
    not bounds.ENABLED, reason="it runs in the bounds-checked mode, which the next test starts"
)
def test_the_checked_mode_catches_a_stray_address():
    matrix, small = Memory(9), Memory(8)
    kernels.transpose(matrix.address, matrix.address, 1, 3, 3)
    with pytest.raises(IndexError, match="transpose reached outside"):
        kernels.transpose(small.address, matrix.address, 1, 3, 3)
    freed = small.address
    del small
    with pytest.raises(IndexError, match="reached outside"):
        kernels.transpose(matrix.address, freed, 1, 2, 2)


OTHER_TILES = """
import numba, numpy as np
from rmopt.packs import jit
jit.HAS_WIDE_REGISTERS = not jit.HAS_WIDE_REGISTERS
from rmopt.packs import kernels
from rmopt.packs.lanes import Lanes
kernels.multiply = numba.njit(kernels.multiply.py_func)  # past the cache
a, b = (np.random.default_rng(0).random((3, *size, 2)) @ [1, 1j] for size in ((7, 4), (4, 5)))
print(np.abs((Lanes.of(a) @ Lanes.of(b)).array() - a @ b).max())
"""


def test_the_tiles_of_other_processors_compile_to_the_same_product():
    done = subprocess.run([sys.executable, "-c", OTHER_TILES], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 1e-14


def test_all_kernels_stay_inside_their_memory():
    root = Path(__file__).parents[2]
    files = "packs", "evaluator", "fmm/test_doubling.py", "scoring/test_gradients.py"
    # Those left out start processes of their own, or use no kernel.
    chosen = "not (stay_inside or compile or scipy or in_2d or sheared or refused)"
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-x",
            "-p",
            "no:cacheprovider",
            "-k",
            chosen,
            *(f"tests/{each}" for each in files),
        ],
        cwd=root,
        env=os.environ | {"RMOPT_CHECK_BOUNDS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert "skipped" not in done.stdout
