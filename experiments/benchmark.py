"""Prints the figures of docs/benchmarks.md as Markdown: `python -m experiments.benchmark [SECTION ...]`."""

import argparse
import warnings
from importlib import import_module

from experiments.common import machine
from rmopt import RmoptWarning
from rmopt.base.workers import one_blas_thread

SECTIONS = (
    "accuracy",
    "truncation",
    "time_to_accuracy",
    "converged_library",
    "metals",
    "tensors",
    "walls",
    "plates",
    "inside",
    "cautions",
    "speed",
    "exact_solver",
    "growth",
    "search_quality",
    "free_values",
    "angles",
    "angle_maps",
    "twist",
    "steerer",
    "surrogates",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    sections = parser.parse_args().sections or SECTIONS
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}")
    print(machine())
    warnings.simplefilter("ignore", RmoptWarning)
    with one_blas_thread():
        for section in sections:
            import_module(f"experiments.{section}").run()


if __name__ == "__main__":
    main()
