"""A validated job."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from rmopt.base import limits
from rmopt.base.errors import InputError, counted, located, suggest, warn
from rmopt.fmm.basis import Basis
from rmopt.fmm.solver import solve_bytes
from rmopt.fmm.truncation import first_count
from rmopt.job.expand import Expander
from rmopt.job.free import path_of, substituted
from rmopt.job.goals import GoalReader, check_incidence, light_from
from rmopt.job.intake import read_tables, screen
from rmopt.job.job_table import JobTable
from rmopt.job.schema import parse
from rmopt.job.spaces import space_from
from rmopt.job.toml_types import as_toml_types
from rmopt.problem.labels import labelled_constraints, labelled_objectives
from rmopt.problem.objectives import Constraint, Objective
from rmopt.problem.parameters import parameters_in
from rmopt.problem.problem import Problem
from rmopt.problem.robust import Robust
from rmopt.problem.settings import Settings
from rmopt.structure.light import Light
from rmopt.structure.stack import Stack


class Job:
    """A job file's content, checked. Users hold `api.jobs.Job`, which adds what they need to this.

    Of its attributes only `tables`, `path`, `unit`, `load` and `replace` are public.
    """

    def __init__(self, tables: Mapping[str, Any], path: str | PathLike[str] = "") -> None:
        """`tables` is laid out as the TOML file is. Files that it names are relative to `path`'s folder."""
        with located(file=path):
            screen(tables)
        self.tables, self.path = as_toml_types(tables), str(path)
        self.folder = Path(path).absolute().parent if self.path else Path.cwd()
        with self.blamed():
            self._read()

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a job file.

        Args:
            path: A TOML file. The files that it names are relative to its folder.
        """
        return cls(read_tables(Path(path)), path)

    def replace(self, values: Mapping[str, Any]) -> Self:
        """A copy with some values changed.

        Args:
            values: By key, as in `{"stack.items[1].gap": 100, "materials.Si": Material(n=3.5)}`.
        """
        with self.blamed():
            changes = {path_of(key, self.tables): value for key, value in values.items()}
        return type(self)(substituted(self.tables, changes), self.path)

    def with_harmonics(self, harmonics: int) -> Self:
        """With this count. Its settings still tell whether the user asked for "auto"."""
        job = copy(self)
        vars(job).pop("measured_problem", None)
        job.tables = substituted(self.tables, {("lattice", "harmonics"): harmonics})
        job.space, job.needs_harmonics = self.space.with_harmonics(harmonics), False
        return job

    def with_every_slab(self) -> Self:
        """A job with slabs and no stack is a recipe for all of them. Any other stays as it is."""
        names = [family.name for family in self.space.families]
        return (
            self.replace({"stack.items": [{"slab": {"choices": names}}]})
            if names and not self.space.items
            else self
        )

    def __repr__(self) -> str:
        size = f"{counted(len(self.space.items), 'slab')}, {counted(len(self.space.genes), 'free value')}"
        return f"<{f'Job {self.path}'.strip()}: {size}>"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Input errors inside name this job's file."""
        with located(file=self.path):
            yield

    def _read(self) -> None:
        expander = Expander(self.tables.get("parameters", {}))
        is_auto = _asks_for_auto(self.tables)
        tables = substituted(self.tables, {("lattice", "harmonics"): 1}) if is_auto else self.tables
        table = parse(JobTable, expander.tables(tables))
        with located("light"):
            self.light, self.unit = light_from(table.light)
        self.space, self.materials = space_from(table, expander.parameters, self.light.window, self.folder)
        self.needs_harmonics = is_auto
        if is_auto:  # until a count is chosen
            self.space = self.space.with_harmonics(
                first_count(self.space.samples, self.typical_basis(), self.light.energies)
            )
        limits.check_memory(solve_bytes(self.typical_basis(), 1), "the exact solver")
        limits.check_memory(
            200.0 * len(self.light.energies) * (self.typical_basis().size + prod(self.light.shape)),
            "this many energies",
            "light",
        )
        goals = len(table.objectives) + len(table.constraints)  # each holds its own copy of the energies
        limits.check_memory(100.0 * goals * len(self.light.energies), "this many objectives", "objectives")
        reader = GoalReader(self.light, self.unit, self.space, self.folder, self.tables)
        self.objectives: list[Objective] = []
        self.constraints: list[Constraint] = []
        for number, objective in enumerate(table.objectives):
            with located(f"objectives[{number}]"):
                self.objectives.append(reader.objective(objective))
        for number, constraint in enumerate(table.constraints):
            with located(f"constraints[{number}]"):
                self.constraints += reader.constraints(constraint)
        self.robust = Robust(**dict(table.robust)) if table.robust else Robust()
        if table.robust and not (self.robust.gap or self.robust.shift or len(self.robust.variants) > 1):
            raise InputError(
                "needs an error in nm: `gap`, `shift`, `thickness` or `width`; or a `wall_angle`", "robust"
            )
        self.tolerance = float(table.search.tolerance)
        search = table.search
        self.settings = Settings(
            **{key: value for key, value in search if key != "tolerance"},
            accuracy=table.lattice.get("accuracy", Settings.accuracy),
            is_auto=is_auto,
            is_default_budget=not search.given("evaluations"),
        )
        if search.seconds and self.settings.is_default_budget:
            self.settings = replace(self.settings, evaluations=limits.EVALUATIONS)

    def basis(self, both_polarizations: bool = False) -> Basis:
        """For work under one direction of light."""
        if prod(self.light.shape) > 1:
            key = next(name for name, values in self.light.angle_axes.items() if values[1:])
            cause = "lists several angles, and this takes one; give one number"
            raise InputError(cause, f"light.{key}", self.path)
        return self.bases(both_polarizations)[0]

    def bases(self, both_polarizations: bool = False) -> list[Basis]:
        """One for each of the light's `directions`."""
        return [self.basis_for(each, both_polarizations) for each in self.light.directions]

    def typical_basis(self) -> Basis:
        """Of the light's most demanding direction, to judge sizes and costs by."""
        return self.basis_for(self.light)

    def basis_for(self, light: Light, both: bool = False) -> Basis:
        """For one direction of light. With `both`, it has s and p even where they decouple."""
        return Basis.of(
            self.space.lattice,
            light,
            self.space.media.outer.above,
            both or light.is_unpolarized or self.space.mixes_polarizations,
        )

    def check_light(self) -> None:
        """For spectra. Poles need no incident wave, so they may lie beyond the light line."""
        with self.blamed():
            check_incidence(self.light, self.space, self.unit)
        media, top = self.space.media, np.array(self.light.window[1:])
        if (media.outer.above.eps(top).imag > 1e-6).any():
            warn(
                "stack.above absorbs: R and T are taken at the stack's surface, "
                "and A is not its absorption alone"
            )
        lattice = self.space.lattice
        wider = lattice.refined(1.0)
        bases = (
            Basis.of(wider, each, media.outer.above) for each in self.light.aimed(self.light.theta).directions
        )
        patterned = any(
            layer.shapes
            for family in self.space.used_families
            for slab in family.extremes
            for layer in slab.layers
        )
        if patterned and any(
            basis.is_open(medium, top)[0, basis.order >= len(lattice.orders)].any()
            for basis in bases
            for medium in (media.above, media.below)
        ):
            warn('lattice.harmonics is too small to hold every open diffraction order; use more, or "auto"')

    def stack(self, slab: str | None = None) -> Stack:
        """The fixed stack, or one fixed slab in the spacer."""
        if slab is None:
            free, stack = [gene.job_key for gene in self.space.genes], self.typical_stack()
        else:
            if slab not in (names := [family.name for family in self.space.families]):
                raise InputError(f"there is no slab {slab!r}; {suggest(slab, names)}", "slabs", self.path)
            space, family = self.space, self.space.family(slab)
            named = (
                *family.parameters[len(family.own) :],
                *parameters_in(space.surroundings, space.parameters),
            )
            free = [f"slabs.{each.key}" for each in family.own if each.is_free]
            free += [gene.job_key for gene in space.genes if gene.is_named and gene.parameter in named]
            stack = Stack(space.lattice, (), space.media).alone(family.extremes[0])
        if free:
            cause = "is left free, and this needs a fixed structure; `rmopt design` writes one as best.toml"
            raise InputError(cause, free[0], self.path)
        return stack

    @property
    def lights(self) -> list[Light]:
        """Under which its objectives are measured, or else its own."""
        return [each.light for each in self.objectives] or [self.light]

    def typical_stack(self) -> Stack:
        """With every slab, and each other free value in the middle of its range if that is possible."""
        return self.space.samples[0]

    def spectrum_problem(self) -> Problem:
        """The job's designs under its own light, whatever its objectives."""
        watched = Objective("T", "maximize", self.light, (self.light.window,))
        return Problem(self.space, self.light.window, (watched,), tolerance=self.tolerance)

    @cached_property
    def measured_problem(self) -> Problem:
        """The job's objectives alone."""
        if not self.objectives:
            raise InputError("is missing; a gradient needs at least one", "objectives", self.path)
        self.check_light()
        problem = Problem(self.space, self.light.window, tuple(self.objectives), robust=self.robust)
        return problem.across_bands()

    def problem(self, extra: tuple[Objective, ...] = (), tolerance: float | None = None) -> Problem:
        return self.written_problem(extra, tolerance).across_bands()

    def written_problem(self, extra: tuple[Objective, ...] = (), tolerance: float | None = None) -> Problem:
        """On the light's own energies. Checkpoints and surrogates know their job by this."""
        objectives = (*self.objectives, *extra)
        if not any(objective.weight for objective in objectives):
            raise InputError(
                "a design needs at least one objective, with a weight above zero", "objectives", self.path
            )
        if not self.space.items:
            raise InputError("a design needs at least one slab", "stack.items", self.path)
        if self.settings.pareto and len(objectives) < 2:
            raise InputError("a Pareto front needs at least two objectives", "search.pareto", self.path)
        self.check_light()
        return Problem(
            self.space,
            self.light.window,
            labelled_objectives(objectives, self.unit),
            labelled_constraints(self.constraints, self.unit),
            self.robust,
            tolerance or self.tolerance,
        )


def _asks_for_auto(tables: dict[str, Any]) -> bool:
    """Any other text is an expression."""
    written = tables["lattice"].get("harmonics") if isinstance(tables.get("lattice"), dict) else None
    parameters = tables["parameters"] if isinstance(tables.get("parameters"), dict) else {}
    if not isinstance(written, str) or written in parameters or not written.strip().isalpha():
        return False
    if written.strip().lower() != "auto":
        raise InputError(
            f'must be a whole number, a parameter or "auto", not {written!r}', "lattice.harmonics"
        )
    return True
