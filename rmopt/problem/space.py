"""The search space: what is free, and how a genome in the unit cube becomes a stack."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from math import prod
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from rmopt.base.errors import InputError
from rmopt.base.hashing import ADDED
from rmopt.base.tracing import Traced, number
from rmopt.base.units import Array
from rmopt.problem.expressions import Scope
from rmopt.problem.parameters import LEVELS, Freeform, Parameter, any_free, parameters_in, scope_of
from rmopt.structure.anisotropy import PLANE_OF_INCIDENCE
from rmopt.structure.lattice import Lattice
from rmopt.structure.stack import Media, Orientation, Slab, Stack

_SAMPLE_DRAWS = 200
_SAMPLES = 10
_KEPT_SLABS = 20_000
_NO_TWIST = Parameter("twist", (0.0,))


@dataclass(frozen=True)
class Family:
    """Slabs that differ in some values. A member's *code* is its levels as one mixed-radix number.

    The last `shared` of the parameters are the job's named ones that the slab depends on.
    """

    name: str
    parameters: tuple[Parameter, ...]
    build: Callable[[tuple[Any, ...]], Slab] = field(compare=False)
    extremes: tuple[Slab, ...]  # each parameter at each choice or end: what identifies the family
    shared: int = field(default=0, metadata=ADDED)
    freeforms: tuple[Freeform, ...] = field(default=(), metadata=ADDED)

    @property
    def own(self) -> tuple[Parameter, ...]:
        """The parameters of which each item has its own values."""
        return self.parameters[: len(self.parameters) - self.shared]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(parameter.levels for parameter in self.parameters)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def gridless(self) -> list[int]:
        return [index for index, parameter in enumerate(self.parameters) if not parameter.choices]

    def values(self, code: int) -> tuple[Any, ...]:
        levels = np.unravel_index(code, self.shape) if self.parameters else ()
        return tuple(parameter.at(int(level)) for parameter, level in zip(self.parameters, levels))


@dataclass(frozen=True)
class ItemSpace:
    slab: Parameter
    flip: Parameter
    mirror: Parameter
    rotate: Parameter
    gap: Parameter
    shift: tuple[Parameter, ...]  # x and y, or one parameter of (x, y) pairs
    twist: Parameter = field(default=_NO_TWIST, metadata=ADDED)

    @property
    def orientations(self) -> list[Orientation]:
        return [
            Orientation(*each)
            for each in product(self.flip.choices, self.mirror.choices, self.rotate.choices)
        ]


@dataclass(frozen=True)
class Gene:
    item: int  # −1 for the slab count and for the job's parameters
    parameter: Parameter
    family: str = ""  # set for a slab's own values
    period: float = 0.0  # set for a value that wraps round: the span that it then has
    is_named: bool = False  # one of the job's parameters

    @property
    def label(self) -> str:
        return self.parameter.key if self.item < 0 else f"item{self.item + 1}.{self.parameter.key}"

    @property
    def job_key(self) -> str:
        if self.is_named:  # a free value in the lattice or a material is named by its key
            return self.parameter.key if "." in self.parameter.key else f"parameters.{self.parameter.key}"
        table = "slabs" if self.family else "stack" if self.item < 0 else f"stack.items[{self.item}]"
        return f"{table}.{self.parameter.key}"

    @property
    def span(self) -> float:
        return self.period or self.parameter.high - self.parameter.low


class DrawnItem(NamedTuple):
    family: str
    values: tuple[Any, ...]  # of the family's own parameters
    gap: Any
    shift: Any
    orientation: Orientation
    twist: Any


class Draft(NamedTuple):
    """Every value of one design, or of a batch that differs only in numbers (see `structure.varied`)."""

    scope: Scope
    items: list[DrawnItem]


class Blueprint(Protocol):
    """A job's tables, from which stacks are built. Impossible values raise `InputError` or `Impossible`."""

    def stack(self, draft: Draft) -> Stack: ...

    def period(self, scope: Scope, family: str) -> Any: ...

    def with_harmonics(self, harmonics: int) -> Self: ...


@dataclass(frozen=True)
class Space:
    """If `surroundings` depend on a free parameter, `lattice` and `media` are those of a typical design."""

    lattice: Lattice
    media: Media
    families: tuple[Family, ...]
    items: tuple[ItemSpace, ...]
    count: Parameter
    blueprint: Blueprint = field(compare=False)
    typical_scope: Scope = field(compare=False)
    parameters: tuple[Parameter, ...] = field(default=(), metadata=ADDED)
    surroundings: tuple[Any, ...] = field(default=(), metadata=ADDED)  # expressions of lattice and materials

    @cached_property
    def genes(self) -> list[Gene]:
        genes = [Gene(-1, self.count), *(Gene(-1, each, is_named=True) for each in self.parameters)]
        for index, item in enumerate(self.items):
            genes += [
                Gene(index, each)
                for each in (item.slab, item.flip, item.mirror, item.rotate, item.gap, item.twist)
            ]
            genes += [
                Gene(index, each, period=self._wrap(each, axis)) for axis, each in enumerate(item.shift)
            ]
            for family in map(self.family, dict.fromkeys(item.slab.choices)):
                starts = [freeform.first + 1 for freeform in family.freeforms]
                genes += [
                    Gene(index, each, family.name, float(at in starts)) for at, each in enumerate(family.own)
                ]
        return [gene for gene in genes if gene.parameter.is_free]

    def _wrap(self, shift: Parameter, axis: int) -> float:
        """The span of a shift whose range covers a period, and else zero."""
        period = (not self.is_twisted and self.lattice.period_along(axis)) or np.inf
        if shift.ends:
            low, high = (shift.resolved(end, self.typical_scope) for end in (0.0, 1.0))
            return float(abs(high - low - period) < 1e-9 * period)
        covers = not shift.choices and shift.high - shift.low >= period * (1 - 1e-9)
        return period if covers and not self.surroundings_vary else 0.0

    @cached_property
    def is_twisted(self) -> bool:
        """Whether some design has a twist, or a slab on a lattice of its own."""
        has_twist = any(item.twist != _NO_TWIST for item in self.items)
        return has_twist or any(family.extremes[0].lattice for family in self.used_families)

    @cached_property
    def mixes_polarizations(self) -> bool:
        """Whether s and p couple even on a 1D lattice that is lit in the x-z plane."""
        slabs = (slab for family in self.used_families for slab in family.extremes)
        tensors = {each for slab in slabs for each in slab.materials if not each.is_isotropic}
        # A typical design's tensor tells nothing of those at other values of the parameters.
        may_change = bool(tensors and self.surroundings)
        return (
            self.is_twisted
            or may_change
            or not all(each.has_symmetry(PLANE_OF_INCIDENCE) for each in tensors)
        )

    @cached_property
    def surroundings_vary(self) -> bool:
        return any_free(parameters_in(self.surroundings, self.parameters))

    def with_harmonics(self, harmonics: int) -> Self:
        lattice = self.lattice.with_harmonics(harmonics)
        return replace(self, lattice=lattice, blueprint=self.blueprint.with_harmonics(harmonics))

    def places_of(self, item: int) -> set[int]:
        """Where an item may lie. A negative one counts from the bottom, so it moves with a free `count`."""
        return {item % count for count in self.count.choices}

    def family(self, name: str) -> Family:
        return next(family for family in self.families if family.name == name)

    @property
    def used_families(self) -> list[Family]:
        return [
            family for family in self.families if any(family.name in item.slab.choices for item in self.items)
        ]

    @property
    def is_gridless(self) -> bool:
        return any(family.gridless for family in self.used_families)

    def slab(self, family: Family, code: int) -> Slab | None:
        """A family's member, or None if its values make an impossible shape."""
        if (family.name, code) not in self._slabs:
            if len(self._slabs) > _KEPT_SLABS:
                self._slabs.clear()
            try:
                self._slabs[family.name, code] = family.build(family.values(code))
            except InputError:
                self._slabs[family.name, code] = None
        return self._slabs[family.name, code]

    @cached_property
    def _slabs(self) -> dict[tuple[str, int], Slab | None]:
        return {}

    @cached_property
    def _columns(self) -> dict[tuple[int, str, str], int]:
        return {
            (gene.item, "parameters" if gene.is_named else gene.family, gene.parameter.key): index
            for index, gene in enumerate(self.genes)
        }

    def column(self, item: int, parameter: Parameter, family: str = "") -> int:
        """The gene of a free parameter, be it the item's own or one of the job's."""
        own = self._columns.get((item, family, parameter.key))
        return self._columns[-1, "parameters", parameter.key] if own is None else own

    def levels(self, genomes: Array, item: int, parameter: Parameter, family: str = "") -> Array:
        if not parameter.is_free:
            return np.zeros(len(genomes), np.int64)
        column = genomes[:, self.column(item, parameter, family)]
        if not parameter.choices:
            return np.rint(column * (LEVELS - 1)).astype(np.int64)
        return np.minimum((column * parameter.levels).astype(np.int64), parameter.levels - 1)

    def numbers(self, genomes: Array, item: int, parameter: Parameter, family: str = "") -> Array:
        """What each genome draws of a numeric parameter."""
        if parameter.choices:
            return np.array(parameter.choices)[self.levels(genomes, item, parameter, family)]
        index = self.column(item, parameter, family)
        return parameter.low + genomes[:, index] * self.genes[index].span

    def _of_gene(self, genomes: Array, gene: Gene) -> tuple[Array, int, Parameter, str]:
        return genomes, gene.item, gene.parameter, "parameters" if gene.is_named else gene.family

    def topologies(self, genomes: Array) -> Array:
        """A number per genome, equal for those that one draft can hold."""
        shaping = [gene for gene in self.genes if self._shapes_the_stack(gene)]
        levels = np.array([self.levels(*self._of_gene(genomes, gene)) for gene in shaping], int)
        return np.unique(levels.reshape(-1, len(genomes)).T, axis=0, return_inverse=True)[1].ravel()

    def _shapes_the_stack(self, gene: Gene) -> bool:
        is_item_key = not gene.family and not gene.is_named and gene.parameter.key in ("count", "rotate")
        return is_item_key or not gene.parameter.is_numeric

    def drawn(self, genomes: Array, recording: bool = False) -> list[Any]:
        """What each gene draws, from one genome [gene] or a batch [candidate, gene] of one topology.

        If `recording`, the continuous values are traced.
        """
        rows, drawn = np.atleast_2d(genomes), []
        for gene in self.genes:
            if gene.parameter.choices and (genomes.ndim == 1 or self._shapes_the_stack(gene)):
                drawn.append(gene.parameter.choices[self.levels(*self._of_gene(rows, gene))[0]])
            else:
                values = self.numbers(*self._of_gene(rows, gene)).reshape(genomes.shape[:-1])
                drawn.append(Traced(values) if recording and not gene.parameter.choices else number(values))
        return drawn

    def draft(self, drawn: Sequence[Any], scope: Scope | None = None) -> Draft:
        """`scope`, if given, stands for the job's parameters."""
        if scope is None:
            scope = scope_of(
                self.parameters, {gene.label: x for gene, x in zip(self.genes, drawn) if gene.is_named}
            )

        def value(item: int, parameter: Parameter, family: str = "") -> Any:
            chosen = (
                drawn[self.column(item, parameter, family)] if parameter.is_free else parameter.choices[0]
            )
            return parameter.resolved(chosen, scope)

        items = []
        for index, item in enumerate(self.items[: value(-1, self.count)]):
            family = self.family(value(index, item.slab))
            values = [value(index, each, family.name) for each in family.own]
            for freeform in family.freeforms:
                values[freeform.places] = freeform.in_nm(
                    values[freeform.places], self.blueprint.period(scope, family.name)
                )
            shift = [value(index, each) for each in item.shift]
            orientation = Orientation(*(value(index, each) for each in (item.flip, item.mirror, item.rotate)))
            items.append(
                DrawnItem(
                    family.name,
                    tuple(values),
                    value(index, item.gap),
                    shift if shift[1:] else shift[0],
                    orientation,
                    value(index, item.twist),
                )
            )
        return Draft(scope, items)

    def stack(self, genome: Sequence[float] | Array) -> Stack:
        return self.blueprint.stack(self.draft(self.drawn(np.array(genome, float))))

    def _possible(self, genomes: Iterable[Array], count: int) -> list[Stack]:
        """The first `count` of these designs that are possible, each with every slab."""
        found, faults = [], []
        for genome in genomes:
            genome[: self.count.is_free] = (np.argmax(self.count.choices) + 0.5) / self.count.levels
            try:
                found.append(self.stack(genome))
            except InputError as fault:
                faults.append(fault)
            if len(found) == count or not self.genes:
                break
        if not found:
            raise faults[0]
        return found

    def _random_genomes(self) -> Iterator[Array]:
        rng = np.random.default_rng(0)
        return (rng.random(len(self.genes)) for _ in range(_SAMPLE_DRAWS))

    @cached_property
    def samples(self) -> list[Stack]:
        """The middle design, if possible. Where the surroundings vary, the extremes and some others too."""
        plain = [np.full(len(self.genes), level) for level in (0.5, 0.0, 1.0)]
        return self._possible(chain(plain, self._random_genomes()), _SAMPLES if self.surroundings_vary else 1)

    def random_stacks(self, count: int) -> list[Stack]:
        """Up to so many, and always the same ones."""
        try:
            return self._possible(self._random_genomes(), count)
        except InputError:
            return self.samples[:1]

    @cached_property
    def generic_stack(self) -> Stack:
        """A design with no symmetry but that which all have."""
        return self.random_stacks(1)[0]

    def active(self, genomes: Array) -> Array:
        """[candidate, gene]: false for the genes of absent items and stripes, and of families not chosen."""
        count = self.numbers(genomes, -1, self.count)
        mask = np.array([gene.item for gene in self.genes], int) < count[:, None]
        for index, gene in enumerate(self.genes):
            if gene.family and (slab := self.items[gene.item].slab).is_free:
                mask[:, index] &= np.array(slab.choices)[self.levels(genomes, gene.item, slab)] == gene.family
        for item, family, freeform in self.freeforms:
            stripes, _, *shares = family.parameters[freeform.places]
            columns = [self.column(item, share, family.name) for share in shares]
            mask[:, columns] &= freeform.is_used(self.numbers(genomes, item, stripes, family.name))
        return mask

    @cached_property
    def freeforms(self) -> list[tuple[int, Family, Freeform]]:
        """Each with its item."""
        return [
            (index, family, freeform)
            for index, item in enumerate(self.items)
            for family in map(self.family, dict.fromkeys(item.slab.choices))
            for freeform in family.freeforms
        ]

    def columns(self, genomes: Array) -> dict[str, list[Any]]:
        """Every free value of each possible design, by label; None where it plays no part."""
        found: dict[str, list[Any]] = {gene.label: [] for gene in self.genes}
        for genome, active in zip(genomes, self.active(genomes)):
            drawn = self.drawn(genome)
            draft = self.draft(drawn)
            for gene, chosen, counts in zip(self.genes, drawn, active):
                if counts and gene.family:
                    chosen = draft.items[gene.item].values[self.family(gene.family).own.index(gene.parameter)]
                elif counts:
                    chosen = gene.parameter.resolved(chosen, draft.scope)
                found[gene.label].append(chosen if counts else None)
        return found
