"""Runs the packaged examples as a user would, and writes their sections of docs/gallery.md.

    python -m experiments.gallery [NAME ...] [--workers N] [--reuse]

The sections of examples that are not named stay as they are. Run it on an idle machine, because a search that
is bounded by `seconds` finds less on a busy one.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from PIL import Image

import rmopt
from experiments.common import OUT, example
from rmopt.job.places import place_text

RUNS = OUT / "gallery"
PAGE = Path(__file__).parents[1] / "docs" / "gallery.md"
PICTURES = PAGE.with_suffix("")
WIDTH, COLOURS = 1400, 256  # of a picture, which keeps it to some tens of kB
Printed = dict[str, Any]  # by the last of an example's commands


def is_design(name: str) -> bool:
    return "objectives" in example(name).tables


def commands(name: str) -> list[str]:
    """Each ends with the picture that it draws."""
    if is_design(name):
        return [f"rmopt design {name}.toml --out {name} --plot design.png"]
    return [f"rmopt check {name}.toml --plot stack.png", f"rmopt spectrum {name}.toml --plot spectrum.png"]


def run(name: str, workers: int | None) -> None:
    """In an empty folder, and so with an empty library."""
    folder = RUNS / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    rmopt.example(name, folder)
    options = ["--json", *(["--workers", str(workers)] if workers else [])]
    for command in commands(name):
        arguments = [sys.executable, "-m", *shlex.split(command), *options]
        printed = subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.PIPE).stdout
    (folder / "printed.json").write_bytes(printed)


def save_picture(name: str) -> None:
    """The commands' pictures, side by side."""
    drawn = [Image.open(RUNS / name / command.split()[-1]) for command in commands(name)]
    whole = Image.new("RGB", (sum(each.width for each in drawn), max(each.height for each in drawn)), "white")
    left = 0
    for each in drawn:
        whole.paste(each, (left, (whole.height - each.height) // 2))
        left += each.width
    whole.thumbnail((WIDTH, whole.height), Image.Resampling.LANCZOS)
    PICTURES.mkdir(exist_ok=True)
    whole.quantize(COLOURS, Image.Quantize.MEDIANCUT).save(PICTURES / f"{name}.png", optimize=True)


def design_text(printed: Printed) -> list[str]:
    best = printed["designs"][0]
    rows = [
        f"| {label} | {value:#.3g} | {error:.1g} |"
        for label, value, error in zip(printed["objectives"], best["exact"], best["truncation_error"])
    ]
    route, harmonics, unit = printed["route"], printed["harmonics"], printed["unit"]
    sentences = [
        f"The search took the {route} route, and these values are at {harmonics} harmonics.",
        *(
            f"The resonance lies at {place_text(pole['re_mev'], unit, 7)}, with Q = {pole['q']:,.0f}."
            for pole in best["resonances"]
        ),
        *(f'The run warns: "{each}".' for each in best["warnings"]),
    ]
    table = "\n".join(["| Objective | Exact value | Truncation error |", "|---|---|---|", *rows])
    return [table, fill(" ".join(sentences), 120)]


def spectrum_text(printed: Printed, unit: str) -> list[str]:
    peak, errors = np.argmax(printed["R"]), printed["truncation_error"]
    text = (
        f"R peaks at {printed['R'][peak]:.3f}, at {place_text(printed['energy_mev'][peak], unit, 5)}. "
        f"At {printed['harmonics']} harmonics the truncation error is {np.median(errors):.1g} in the median, "
        f"and {max(errors):.1g} at most."
    )
    return [fill(text, 120)]


def section(name: str) -> str:
    printed = json.loads((RUNS / name / "printed.json").read_bytes())
    blocks = [
        f"## {name}",
        rmopt.list_examples()[name],
        f"![The stack and the curves of {name}](gallery/{name}.png)",
        "\n".join(["```text", f"rmopt example {name}", *commands(name), "```"]),
        *(design_text(printed) if is_design(name) else spectrum_text(printed, example(name).unit)),
    ]
    return "\n\n".join(blocks)


def write_section(name: str) -> None:
    """The page keeps its introduction, and loses the examples that are no longer packaged."""
    introduction, *old = re.split(r"\n\n(?=## )", PAGE.read_text(encoding="utf-8").rstrip())
    sections = {each.split()[1]: each for each in old} | {name: section(name)}
    names = sorted(sections.keys() & rmopt.list_examples(), key=lambda each: (not is_design(each), each))
    PAGE.write_text("\n\n".join([introduction, *map(sections.__getitem__, names)]) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="the examples; by default all")
    parser.add_argument("--workers", type=int, help="cores to use; by default all")
    parser.add_argument("--reuse", action="store_true", help=f"take finished runs from {RUNS}")
    options = parser.parse_args()
    if unknown := set(options.names) - rmopt.list_examples().keys():
        parser.error(f"there is no example {min(unknown)!r}")
    for name in options.names or rmopt.list_examples():
        print(name, flush=True)
        if not (options.reuse and (RUNS / name / "printed.json").exists()):
            run(name, options.workers)
        elif is_design(name):  # the drawing code may have changed since
            rmopt.DesignResult.load(RUNS / name / name).plot_overview(RUNS / name / "design.png")
        save_picture(name)
        write_section(name)


if __name__ == "__main__":
    main()
