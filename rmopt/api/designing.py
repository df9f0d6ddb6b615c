"""Design runs, and what goes into and comes out of them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmopt.api import design_result
from rmopt.api.accuracy import with_chosen_harmonics
from rmopt.api.cautions import cautions
from rmopt.api.common import (
    DEFAULT_LIBRARY,
    FilePath,
    JobLike,
    check_range,
    open_library,
    tolerance_of,
    working_on,
)
from rmopt.api.design_result import DesignResult, result_of
from rmopt.api.direction_outlets import Gathered
from rmopt.api.spectra import Spectrum
from rmopt.base.errors import InputError, StorageError, warn
from rmopt.base.hashing import content_hash
from rmopt.base.units import Array
from rmopt.base.workers import Workers
from rmopt.design.checkpoint import State
from rmopt.design.islands import forget_scorers
from rmopt.design.rounds import search
from rmopt.design.run import Run
from rmopt.design.winners import verified
from rmopt.fmm.response import Response
from rmopt.job.export import copied
from rmopt.job.toml_text import to_toml
from rmopt.problem.objectives import Objective
from rmopt.structure.light import Light
from rmopt.structure.materials import coarsely_fitted
from rmopt.surrogates.saved import Surrogates

_CHECKPOINT = "checkpoint.npz"


def _apply(function: Callable[[Spectrum], float], light: Light, responses: list[Response]) -> Array:
    method = "coupled" if any(each.error.any() for each in responses) else "exact"
    candidates = range(len(responses[0].error))
    spectra = (
        Spectrum._of(Gathered([each[index] for each in responses], light), method) for index in candidates
    )
    values = np.array([float(function(spectrum)) for spectrum in spectra])
    if not np.isfinite(values).all():
        raise InputError("returned a value that is not finite", "objective")
    return values


def _objective_of(function: Callable[[Spectrum], float], light: Light) -> Objective:
    name = getattr(function, "__name__", "function").strip("<>")
    return Objective(name, "maximize", light, (light.window,), function=partial(_apply, function, light))


def _code_of(function: Callable[..., Any] | None) -> object:
    """Enough of a user's function to notice an edit."""
    code = getattr(function, "__code__", None)
    return code and (
        code.co_code,
        code.co_names,
        [repr(each) for each in code.co_consts if not hasattr(each, "co_code")],
    )


def _starting_state(
    folder: Path | None,
    fresh: State,
    older_fingerprint: str,
    asked_seed: int | None,
    resume: bool,
    overwrite: bool,
) -> State:
    if folder is None:
        if resume:
            raise InputError("needs `out`, the folder of the run to go on with", "resume")
        return fresh
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, and the output needs a folder", "out", folder)
    if resume and (folder / _CHECKPOINT).exists():
        state = State.load(folder / _CHECKPOINT)
        if state.fingerprint not in (fresh.fingerprint, older_fingerprint):
            raise InputError(
                f"the job has changed since the run in {folder} began; restore it (see job.toml there), "
                "or start a new run",
                "resume",
            )
        if asked_seed not in (None, state.seed):
            raise InputError(f"the run in {folder} began with seed {state.seed}", "seed")
        return state
    if not overwrite and any(path.suffix != ".partial" for path in folder.glob("*")):
        cause = "has no checkpoint to resume" if resume else "exists and is not empty"
        raise InputError(
            f"{cause}; choose another folder, or pass {'' if resume else '--resume or '}--overwrite",
            "out",
            folder,
        )
    try:
        for path in [
            *(folder / name for name in design_result.FILES),
            *folder.glob(design_result.STATE_FILES),
        ]:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"{folder}: cannot be written: {error.strerror}") from None
    return fresh


def run_design(
    job: JobLike,
    out: FilePath | None = None,
    *,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    objective: Callable[[Spectrum], float] | None = None,
    surrogate: FilePath | None = None,
    tolerance: float | None = None,
    library: FilePath | None = DEFAULT_LIBRARY,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> DesignResult:
    """Build the library, search, and verify the best designs exactly.

    Args:
        job: A `Job`, the path of a job file, or a dictionary laid out like one.
        out: The folder for results and checkpoints. With None, they are not written.
        seed: Of the random numbers; by default the job's.
        resume: Go on from the checkpoint in `out`.
        overwrite: Replace the results in `out`.
        objective: A function of a spectrum to maximise, beside the job's own objectives.
        surrogate: A file from `train_surrogate`.
        tolerance: Of the fast evaluator, in R and T; by default the job's.
        library: The library's folder. With None, entries stay in memory.
        workers: Cores to use; by default all.
        scheduler: A Dask scheduler's address, or a client.
        progress: Whether to show progress.
    """
    with working_on(job, keep_auto=True) as written:
        check_range(seed, 0, 2**63, "seed")
        job = with_chosen_harmonics(written, warns=False)
        for text in cautions(job, goals=True):
            warn(text)
        extra = () if objective is None else (_objective_of(objective, job.light),)
        problem, entries = job.written_problem(extra, tolerance_of(job, tolerance)), open_library(library)
        saved = Surrogates()
        if surrogate is not None:
            saved = Surrogates.load(Path(surrogate)).for_problem(problem, Path(surrogate))
        learnt = (saved.members, *(pair and pair[1].tobytes() for pair in (saved.stack, saved.inverse)))
        # Release 0.1.0 knew a measured material by its coarse fit.
        fingerprint, older = (
            content_hash(each, job.settings, _code_of(objective), learnt)
            for each in (problem, coarsely_fitted(problem))
        )
        fresh = State(fingerprint, job.settings.seed if seed is None else seed, [])
        name, folder = Path(job.path).stem or "job", None if out is None else Path(out)
        state = _starting_state(folder, fresh, older, seed, resume, overwrite)
        with Workers(workers, scheduler) as pool:
            if folder:
                state.save(folder / _CHECKPOINT)
                written = copied(written, folder / "job.toml")
                job = written.with_harmonics(job.space.lattice.harmonics)
            run = Run(problem.across_bands(), job.settings, state, entries, pool, progress)
            try:
                elite = search(run, saved, folder and folder / _CHECKPOINT)
            finally:
                forget_scorers()
            winners = verified(run, elite)
        result = result_of(job, run, winners, name, surrogate is not None)
        if folder:
            result._write(folder, winners[0].stack, to_toml(written.tables))
        for text in result.warnings:
            warn(f"the best design: {text}")
        return result


def write_gds(
    job: JobLike, out: FilePath = "stack.gds", repeat: int = 10, *, path: FilePath | None = None
) -> None:
    """Write a fixed stack's layers as GDSII: one unit cell, and an array of them. It needs the extra `gds`.

    Args:
        job: A fixed stack, such as a design's `job()`.
        out: The file.
        repeat: Cells along each side of the array.
        path: Another name for `out`.
    """
    from rmopt.report import gds

    with working_on(job, keep_auto=True) as job:
        check_range(repeat, 1, 32767, "repeat")
        gds.write_gds(job.stack(), Path(out if path is None else path), repeat)
