"""Berreman's 4 × 4 equation for uniform tensors and sheets, with nothing taken from the solver."""

import numpy as np
from scipy.linalg import expm

Z0 = 376.730313412


def _system(eps, kx, ky):
    """Of (Ex, Ey, Hx, Hy), from curl E = iH and curl H = −iεE with z in units of 1/k0."""

    def cross(x, y, z):
        return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], complex)

    def maxwell(curl, medium, vacuum):
        return np.block([[curl, -vacuum], [medium, curl]])

    without_z = maxwell(cross(kx, ky, 0), np.array(eps, complex), np.eye(3))
    along_z = maxwell(cross(0, 0, 1), np.zeros((3, 3)), np.zeros((3, 3)))
    t, z = np.array([0, 1, 3, 4]), np.array([2, 5])
    vertical = np.linalg.solve(without_z[z[:, None], z], without_z[z[:, None], t])
    reduced = without_z[t[:, None], t] - without_z[t[:, None], z] @ vertical
    return -np.linalg.solve(along_z[t[:, None], t], reduced)


def _waves(eps, k, phi, sign):
    """Columns s and p, each with |E| = 1 and its tangential E along z × u or u."""
    kz, u = np.sqrt(eps - k**2 + 0j), np.array([np.cos(phi), np.sin(phi), 0])
    fields = [np.cross([0, 0, 1], u), (kz * u - [0, 0, sign * k]) / np.sqrt(eps)]
    wavevector = k * u + [0, 0, sign * kz]
    return np.transpose([[*e[:2], *np.cross(wavevector, e)[:2]] for e in fields]), kz.real


def berreman(layers, wavelength, theta=0.0, phi=0.0, above=1.0, below=1.0):
    """Jones matrices r and t in (s, p), scaled so that |t|² is power. A layer is (ε, nm) or (siemens, 0)."""
    k, phi, transfer = np.sqrt(above) * np.sin(np.radians(theta)), np.radians(phi), np.eye(4, dtype=complex)
    for tensor, thickness in layers:
        if thickness:
            system = _system(tensor, k * np.cos(phi), k * np.sin(phi))
            transfer = expm(2j * np.pi * thickness / wavelength * system) @ transfer
        else:  # z × ΔH = J
            transfer[2:] += Z0 * np.array([[0, 1], [-1, 0]]) @ np.array(tensor) @ transfer[:2]
    (down, kz_in), (up, _), (out, kz_out) = (
        _waves(*each) for each in ((above, k, phi, 1), (above, k, phi, -1), (below, k, phi, 1))
    )
    r, t = np.split(np.linalg.solve(np.hstack([-transfer @ up, out]), transfer @ down), 2)
    return r, t * np.sqrt(kz_out / kz_in)
