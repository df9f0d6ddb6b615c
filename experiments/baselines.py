"""Yardsticks for the kernel: the plain shortcut that anyone would write, and this core's peak rate."""

import numba
import numpy as np

from experiments.common import seconds
from rmopt.fmm.smatrix import Quadrants
from rmopt.fmm.solver import scattering_matrix
from rmopt.packs import algebra
from rmopt.packs.pack import LANES, address, empty_packs, load, store, times_add


@numba.njit
def _bilayer(upper, lower, phases):
    """R and T of the zero order: one matrix product and one LAPACK solve per energy."""
    (a_top, a_up, a_down, a_bottom), (b_top, _, b_down, _) = upper, lower
    result, n = np.empty((2, len(a_top))), len(phases)
    twist = np.outer(phases.conj(), phases)
    for e in range(len(a_top)):
        mirror = b_top[e] * twist
        down = np.linalg.solve(np.eye(n) - a_bottom[e] @ mirror, a_down[e, :, 0])
        result[0, e] = abs(a_top[e, 0, 0] + a_up[e, 0] @ (mirror @ down)) ** 2
        result[1, e] = abs(b_down[e, 0] @ (phases * down)) ** 2
    return result


def cached_shortcut(job, stacks):
    """For two slabs in contact, from their exact S-matrices cached at every energy."""
    basis, slabs = job.basis(), [item.slab for item in stacks[0].items]
    upper, lower = (
        tuple(
            map(
                np.ascontiguousarray,
                Quadrants.of(scattering_matrix(stacks[0].alone(slab), basis, job.light.energies)),
            )
        )
        for slab in slabs
    )
    phases = [basis.shift_phases(stack.items[1].shift) for stack in stacks]
    return lambda: np.array([_bilayer(upper, lower, each) for each in phases])


@numba.njit
def _multiply_adds(at, rounds):
    x, y = load(at), load(at + 1)
    a, b, c, d, e, f = load(at + 2), load(at + 3), load(at + 4), load(at + 5), load(at + 6), load(at + 7)
    for _ in range(rounds):
        a, b, c = times_add(x, y, a), times_add(x, y, b), times_add(x, y, c)
        d, e, f = times_add(x, y, d), times_add(x, y, e), times_add(x, y, f)
    for offset, value in enumerate((a, b, c, d, e, f)):
        store(at + 2 + offset, value)


def peak_flops():
    """Independent fused multiply-adds from registers."""
    packs = empty_packs(8)
    packs[:] = 1e-3
    _multiply_adds(address(packs), 1)
    return 6 * 8 * LANES * 10**7 / seconds(lambda: _multiply_adds(address(packs), 10**7))


@numba.njit
def _couple(at, n, rounds):
    for _ in range(rounds):
        algebra.clear(at, n * n)
        algebra.add_product(at, at + n * n, n, at + 2 * n * n, n, n, n)
        algebra.factor_loop(at, n)


def coupling_flops(n):
    """The kernel's hot step, one product and one LU factorisation, with `n` strong channels."""
    packs = empty_packs(3 * n * n)
    packs[:] = np.random.default_rng(0).random(packs.shape) / (2 * n)
    rounds = 10**7 // n**3
    _couple(address(packs), n, 1)
    return 8 * LANES * (4 / 3) * n**3 * rounds / seconds(lambda: _couple(address(packs), n, rounds))


def vector_instructions():
    """How many packed fused multiply-adds the hot step compiles to, and on which registers."""
    lines = [
        line
        for line in _couple.inspect_asm(_couple.signatures[0]).splitlines()
        if "madd" in line or "fmla" in line
    ]
    packed = [line for line in lines if "pd" in line or ".2d" in line]
    return (
        len(packed),
        len(lines),
        next((name for name in ("zmm", "ymm", "xmm") if any(name in line for line in packed)), "vector"),
    )
