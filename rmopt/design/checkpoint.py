"""A search's state between two rounds.

Each round draws its random numbers from the seed and its own number.
"""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Self

import numpy as np

from rmopt.base.files import load_archive, save_archive
from rmopt.base.units import Array
from rmopt.scoring.sources import Member
from rmopt.search.scores import STORED, Scores
from rmopt.search.tally import Designs

FORMAT_VERSION = 2
_ARRAYS = ("elite", "history")  # the other fields go in the header


@dataclass
class State:
    fingerprint: str  # of the job
    seed: int
    members: list[Member]  # those that the slab surrogates are trained on
    round: int = 0
    spent: int = 0  # of the budget
    exact_solves: int = 0  # besides
    route: str = ""  # none yet in a new run, or in format 1
    harmonics: int | None = None  # of the direct route's waves, if fewer than the job's
    surrogate_error: float | None = None  # as last measured
    seconds: float = 0.0  # that the rounds have taken
    calm_rounds: int = 0  # in a row, in which most climbs found the best design again
    is_converged: bool = False
    elite: Designs | None = None
    history: Array = field(
        default_factory=lambda: np.zeros((0, 3))
    )  # evaluations, seconds, fitness at each record

    def save(self, path: Path) -> None:
        header = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in _ARRAYS}
        arrays = {"history": self.history}
        if self.elite:
            arrays |= {"genomes": self.elite.genomes} | {
                name: getattr(self.elite.scores, name) for name in STORED
            }
        save_archive(path, "checkpoint", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        header, arrays = load_archive(path, "checkpoint", FORMAT_VERSION)
        elite = (
            Designs(arrays["genomes"], Scores(*(arrays[name] for name in STORED)))
            if "genomes" in arrays
            else None
        )
        stored = {each.name: header[each.name] for each in fields(cls) if each.name in header}
        stored["members"] = [(name, code) for name, code in header["members"]]
        return cls(**stored, elite=elite, history=arrays["history"])
