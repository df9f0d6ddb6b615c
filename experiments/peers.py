"""Other RCWA solvers on an rmopt stack at normal incidence in air, with s light.

Each gives R per wavelength.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rmopt.base.units import Array
from rmopt.fmm.truncation import at_harmonics
from rmopt.structure.materials import Material
from rmopt.structure.shapes import Stripe
from rmopt.structure.stack import Stack
from rmopt.structure.twist import placed_materials

Reflectance = Callable[[float], float]  # of a wavelength


def _period(stack):
    return stack.lattice.vectors[0][0]


def _reach(stack):
    """The highest order along x and y of a square truncation with the job's count of harmonics."""
    count = len(stack.lattice.orders)
    return ((count - 1) // 2, 0) if stack.lattice.dimensions == 1 else ((round(count**0.5) - 1) // 2,) * 2


def _eps(material, energy=1000.0):
    return complex(material.eps(np.array([energy]))[0])


def rasters(stack, pixels, energy=1000.0):
    """Each layer's thickness and ε [y, x]."""
    stack = at_harmonics(stack, 1)  # one raster serves every count
    return [
        (thickness, np.array([_eps(material, energy) for material in materials])[labels])
        for thickness, materials, labels in _labelled(stack, pixels)
    ]


@lru_cache(maxsize=2)
def _labelled(stack: Stack, pixels: int) -> list[tuple[float, list[Material], Array]]:
    x = (np.arange(pixels) + 0.5) / pixels * _period(stack)
    grid = np.stack(np.meshgrid(x, x[:1] if stack.lattice.dimensions == 1 else x), axis=-1)
    layers = []
    for each in stack.placed_layers():
        found = placed_materials(stack, each, grid.reshape(-1, 2))
        distinct = {id(material): material for material in found}
        labels = np.reshape([list(distinct).index(id(material)) for material in found], grid.shape[:2])
        layers.append((each.layer.thickness, list(distinct.values()), labels))
    return layers


def meent_solver(stack: Stack, pixels: int = 100, theta: float = 0.0) -> Reflectance:
    """On a coarse raster it takes the continuous Fourier series, its fastest setting that is exact."""
    import meent

    thickness, eps = zip(*rasters(stack, 60 if stack.lattice.dimensions == 1 else pixels))
    index = np.sqrt(np.conj(eps))  # meent's loss is n − ik
    solver = meent.call_mee(
        backend=0,
        pol=0,
        theta=np.radians(theta),
        fto=list(_reach(stack)),
        period=[_period(stack)] * 2,
        thickness=list(thickness),
        ucell=index,
        fourier_type=int(pixels <= 100),
    )

    def reflectance(wavelength):
        solver.wavelength = wavelength
        return float(solver.conv_solve().de_ri.sum())

    return reflectance


def grcwa_solver(stack: Stack, pixels: int = 100) -> Reflectance:
    import grcwa

    period, is_1d = _period(stack), stack.lattice.dimensions == 1
    layers = rasters(stack, 300 if is_1d else pixels)

    def reflectance(wavelength):
        solver = grcwa.obj(
            len(stack.lattice.orders) + 2 * is_1d,
            [period, 0],
            [0, period / 100 if is_1d else period],
            1 / wavelength,
            0,
            0,
            verbose=0,
        )
        solver.Add_LayerUniform(0, 1)
        patterned = []
        for thickness, eps in layers:
            if (eps == eps.flat[0]).all():
                solver.Add_LayerUniform(thickness, eps.flat[0])
            else:
                solver.Add_LayerGrid(thickness, *eps.T.shape)
                patterned.append(eps.T.ravel())
        solver.Add_LayerUniform(0, 1)
        solver.Init_Setup()
        solver.GridLayer_geteps(np.concatenate(patterned))
        solver.MakeExcitationPlanewave(0, 0, 1, 0)
        return float(np.real(solver.RT_Solve(normalize=1)[0]))

    return reflectance


def inkstone_solver(stack):
    from inkstone import Inkstone

    period = _period(stack)
    solver = Inkstone(
        lattice=period if stack.lattice.dimensions == 1 else ((period, 0), (0, period)),
        num_g=len(stack.lattice.orders),
    )
    for material in dict.fromkeys(stack.materials):
        solver.AddMaterial(material.name, _eps(material))
    solver.AddLayer("in", 0, "vacuum")
    for number, each in enumerate(stack.placed_layers()):
        solver.AddLayer(name := f"layer{number}", each.layer.thickness, each.layer.material.name)
        for shape in each.layer.shapes:
            center = np.add(shape.center, each.shift)
            if isinstance(shape, Stripe):
                solver.AddPattern1D(name, shape.material.name, shape.width, center[0])
            else:
                solver.AddPatternDisk(name, shape.material.name, shape.radii[0], tuple(center))
    solver.AddLayer("out", 0, "vacuum")
    solver.SetExcitation(theta=0, phi=0, s_amplitude=1, p_amplitude=0)

    def reflectance(wavelength):
        solver.SetFrequency(1 / wavelength)
        incident, reflected = solver.GetPowerFlux("in")
        return float(-reflected / incident)

    return reflectance


def ikarus_solver(stack: Stack, pixels: int = 100) -> Reflectance:
    from ikarus import RCWA

    period, is_1d = _period(stack) * 1e-9, stack.lattice.dimensions == 1
    solver = RCWA(period, period, resolution=(300, 2) if is_1d else pixels, n_orders=_reach(stack))
    solver.add_uniform_layer(np.inf, 1.0)
    for thickness, eps in rasters(stack, 300 if is_1d else pixels):
        values, labels = np.unique(eps.T, return_inverse=True)
        if len(values) == 1:
            solver.add_uniform_layer(thickness * 1e-9, np.sqrt(values[0]))
        else:
            solver.add_layer(
                thickness * 1e-9,
                np.repeat(labels.reshape(eps.T.shape), 1 + is_1d, axis=1),
                list(np.sqrt(values)),
            )
    solver.add_uniform_layer(np.inf, 1.0)

    def reflectance(wavelength):
        solver.set_source(wavelength=wavelength * 1e-9, theta=0, polarization="linear", linear_pol_angle=0)
        with warnings.catch_warnings(action="ignore"):
            return float(solver.simulate()[2].R_total)

    return reflectance


def fmmax_solver(stack: Stack, pixels: int = 100) -> Reflectance:
    """In double precision and its default formulation, on a 2D lattice. The first call compiles."""
    import fmmax
    import jax

    jax.config.update("jax_enable_x64", True)
    lattice = fmmax.LatticeVectors(u=np.array([1.0, 0.0]), v=np.array([0.0, 1.0]))
    expansion = fmmax.generate_expansion(lattice, len(stack.lattice.orders))
    thicknesses, grids = zip(*rasters(stack, pixels))

    @jax.jit
    def solve(wavelength: Array, grids: list[Array]) -> Array:
        air, *layers = (
            fmmax.eigensolve_isotropic_media(wavelength, jax.numpy.zeros(2), lattice, eps, expansion)
            for eps in (jax.numpy.ones((1, 1), complex), *grids)
        )
        depths = [jax.numpy.asarray(each / _period(stack)) for each in (0, *thicknesses, 0)]
        s_matrix = fmmax.stack_s_matrix([air, *layers, air], depths)
        incident = jax.numpy.zeros((2 * expansion.num_terms, 1), complex).at[0].set(1)  # H along x
        forward, backward = fmmax.directional_poynting_flux(incident, s_matrix.s21 @ incident, air)
        return -backward.sum() / forward.sum()

    return lambda wavelength: float(solve(np.asarray(wavelength / _period(stack)), [eps.T for eps in grids]))


PEERS = {
    "meent": meent_solver,
    "grcwa": grcwa_solver,
    "inkstone": inkstone_solver,
    "ikarus-rcwa": ikarus_solver,
}
