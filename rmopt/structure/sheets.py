"""Sheets: materials of no thickness, which carry the current σ·E. Their *conductance* is Z₀·σ."""

from dataclasses import dataclass, field

import numpy as np

from rmopt.base.tracing import derived, value_of
from rmopt.base.units import Array
from rmopt.structure.materials import Material

VACUUM_IMPEDANCE = 376.730313412  # Ω
BOLTZMANN = 8.617333262e-2  # meV/K
_UNIVERSAL_CONDUCTANCE = np.pi * 7.2973525643e-3  # Z₀·e²/4ħ = πα
_COLDEST = 1e-6  # K; it stands for zero

# The trapezoid rule in ln t, on the ray t·exp(−iπ/3) of energies in units of kT. It is good to about 1e-12.
_STEP = 0.12
_RAY = np.exp(np.arange(-28, 4.2, _STEP) - 1j * np.pi / 3)


@dataclass(frozen=True)
class Sheet(Material):
    # Its edges are as singular as a metal's corners.
    metallic: float = field(default=1.0, compare=False, kw_only=True)

    def conductance(self, energy: Array) -> Array:
        """Z₀σ at each energy in meV; loss is Re σ > 0."""
        raise NotImplementedError

    def eps(self, energy: Array) -> Array:
        """It fills no volume."""
        return np.ones(np.shape(energy), complex)

    def tensor(self, energy: Array) -> Array:
        return self.conductance(energy)[..., None, None] * np.diag([1.0, 1.0, 0.0])

    @property
    def is_sheet(self) -> bool:
        return True


@dataclass(frozen=True)
class ConstantSheet(Sheet):
    siemens: complex

    def conductance(self, energy: Array) -> Array:
        return VACUUM_IMPEDANCE * self.siemens + np.zeros(np.shape(energy), complex)

    @property
    def dispersive(self) -> bool:
        return False


@dataclass(frozen=True)
class Excitons(Sheet):
    """Z₀σ = −2i·Σ radiative·E / (centre² − E² − i·damping·E).

    Free in vacuum, one line has the full width radiative + damping.
    """

    lines: tuple[tuple[float, float, float], ...]  # (centre, radiative, damping) in meV

    def conductance(self, energy: Array) -> Array:
        energy = np.asarray(energy, complex)
        total = np.zeros(energy.shape, complex)
        for centre, radiative, damping in self.lines:
            total = total - 2j * radiative * energy / (centre**2 - energy**2 - 1j * damping * energy)
        return total


@dataclass(frozen=True)
class Graphene(Sheet):
    """The Kubo formula for Dirac electrons, with no dependence on k. With W = E + i·damping,

        σ / (e²/4ħ) = (4i/π)·[2kT·ln(2·cosh(μ/2kT)) / W + W·∫₀^∞ (f(−ε) − f(ε)) / (W² − 4ε²) dε],

    where f is the Fermi function. The first term is within the bands, and the second between them.
    """

    fermi: float  # μ, in meV
    damping: float  # ħ/τ, in meV
    kelvin: float
    depth: float = field(default=np.inf, compare=False)  # see `reach`

    def conductance(self, energy: Array) -> Array:
        w, level = np.asarray(energy, complex) + 1j * self.damping, np.abs(self.fermi)
        thermal = BOLTZMANN * np.maximum(self.kelvin, _COLDEST)
        intraband = 4j / np.pi * (level + 2 * thermal * np.log(1 + np.exp(-level / thermal))) / w
        return _UNIVERSAL_CONDUCTANCE * (intraband + _interband(w / thermal, level / thermal))

    @property
    def reach(self) -> float:
        """Below E = 2|μ| lies a row of poles, from damping + 2πkT down."""
        return self.depth


def _interband(w: Array, level: Array) -> Array:
    """In units of e²/4ħ, with W and |μ| in units of kT.

    With n(x) = 1/(eˣ + 1), the occupation f(−ε) − f(ε) is [1 − n(ε − |μ|) + n(ε + |μ|)] − 2·n(ε + |μ|). The
    bracket is even in ε, and its integral is a difference of digamma functions. The rest is integrated along
    a ray that passes below the pole at ε = W/2, so that all of it is analytic across the real axis.
    """
    below, above = (_digamma(0.5 - 0.25j / np.pi * (w + sign * 2 * level)) for sign in (-1, 1))
    boltzmann = np.exp(-_RAY - np.reshape(level, (*np.shape(level), 1)))
    rest = (_STEP * _RAY * boltzmann / (1 + boltzmann) / (w[..., None] ** 2 - 4 * _RAY**2)).sum(axis=-1)
    return 1 + 1j / np.pi * (below - above - 8 * w * rest)


def _digamma(z: Array) -> Array:
    from scipy.special import psi

    def pullback(cotangent: Array) -> list[tuple[Array, Array]]:
        # ψ′(z) = Σ 1/(z + n)², for Re z > 0: twenty terms, and Euler and Maclaurin's series for the others.
        first, x = (1 / np.add.outer(value_of(z), np.arange(20)) ** 2).sum(axis=-1), 1 / (value_of(z) + 20)
        return [(z, cotangent * (first + x + x**2 / 2 + x**3 / 6 - x**5 / 30 + x**7 / 42))]

    return derived(psi(value_of(z)), [z], pullback)
