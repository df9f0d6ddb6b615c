"""Surrogates on disk: their training data and settings.

Models are refitted when loaded, so no code is stored.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from rmopt.base.errors import InputError
from rmopt.base.files import load_archive, save_archive
from rmopt.base.hashing import content_hash
from rmopt.base.units import Array
from rmopt.problem.problem import Problem
from rmopt.scoring.sources import Member, member_specs
from rmopt.structure.materials import coarsely_fitted
from rmopt.surrogates import inverse
from rmopt.surrogates.samples import Sample

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Surrogates:
    members: list[Member] = field(default_factory=list)
    samples: dict[str, Sample] = field(default_factory=dict)
    stack: tuple[Array, Array] | None = None  # genomes and fitness
    inverse: tuple[Array, Array] | None = None  # genomes and curves
    fingerprints: dict[str, str] = field(
        default_factory=dict
    )  # of what `stack` and `inverse` were trained for
    errors: list[dict[str, Any]] = field(default_factory=list)  # held out, beside a baseline

    def save(self, path: Path) -> None:
        arrays = {
            f"slab/{key}/{piece}/{block}": series
            for key, sample in self.samples.items()
            for piece, blocks in enumerate(sample.series)
            for block, series in enumerate(blocks)
        }
        for name, pair in (("stack", self.stack), ("inverse", self.inverse)):
            arrays |= dict(zip((f"{name}/genomes", f"{name}/values"), pair or ()))
        layout = {
            key: [each.symmetry, len(each.series), len(each.series[0])] for key, each in self.samples.items()
        }
        header = {
            "members": self.members,
            "samples": layout,
            "fingerprints": self.fingerprints,
            "errors": self.errors,
        }
        save_archive(path, "surrogate", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        header, arrays = load_archive(path, "surrogate", FORMAT_VERSION)
        samples = {
            key: Sample(
                tuple(symmetry),
                [[arrays[f"slab/{key}/{i}/{j}"] for j in range(blocks)] for i in range(pieces)],
            )
            for key, (symmetry, pieces, blocks) in header["samples"].items()
        }
        stack, inverse_data = (
            (arrays[f"{name}/genomes"], arrays[f"{name}/values"]) if f"{name}/genomes" in arrays else None
            for name in ("stack", "inverse")
        )
        members = [(name, code) for name, code in header["members"]]
        return cls(members, samples, stack, inverse_data, header["fingerprints"], header["errors"])

    def for_problem(self, problem: Problem, path: Path) -> "Surrogates":
        """The parts that were trained for this problem's slabs, light and goals."""
        families = {family.name: family for family in problem.space.used_families if family.gridless}
        members = [
            (name, code)
            for name, code in self.members
            if name in families
            and code < families[name].size
            # An entry whose numbers have changed since is built again, at the same member.
            and all(
                spec.key in self.samples or spec.first_key in self.samples
                for spec in member_specs(problem, [(name, code)])
            )
        ]
        known = problem, coarsely_fitted(problem)
        usable = Surrogates(
            members if len(members) == len(self.members) else [],
            self.samples,
            self.stack if self.fingerprints.get("stack", "") in map(content_hash, known) else None,
            self.inverse if self.fingerprints.get("inverse", "") in map(inverse.fingerprint, known) else None,
            self.fingerprints,
            self.errors,
        )
        if not (usable.members or usable.stack or usable.inverse):
            raise InputError(
                "was trained for other slabs, light or objectives; train it again on this job", file=path
            )
        return usable
