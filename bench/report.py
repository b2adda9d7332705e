"""The results of a race: their record, their file, and their tables."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import geometric_mean


@dataclass(frozen=True)
class Outcome:
    """One solver's run on one problem."""

    n: int
    solved: bool
    evaluations: int
    f: float  # at the solution, or else the lowest seen
    gradient_norm: float  # at the same point
    seconds: float
    error: str | None = None  # the exception that ended the run, if any


# Outcomes by solver label, then by problem name.
Results = dict[str, dict[str, Outcome]]

_REFERENCES = {"scipy": "SciPy", "liblbfgs": "libLBFGS"}


def save(results: Results, path: Path) -> None:
    path.write_text(json.dumps(results, default=asdict, indent=1) + "\n")


def load(path: Path) -> Results:
    return {
        label: {name: Outcome(**fields) for name, fields in runs.items()}
        for label, runs in json.loads(path.read_text()).items()
    }


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table that also lines up in a terminal."""
    table = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join(
        f"| {' | '.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])} |"
        for row in table
    )


def evaluation_ratio(runs: dict[str, Outcome], reference: dict[str, Outcome]) -> float:
    """The geometric mean of evaluations over the reference's, on the problems both solve."""
    ratios = [ours / theirs for _, ours, theirs in _both_solved(runs, reference)]
    return geometric_mean(ratios) if ratios else math.nan


def summary(results: Results) -> str:
    """A row for each solver, then the problems that each loses to SciPy or crashes on."""
    references = [label for label in _REFERENCES if label in results]
    scipy = results.get("scipy")
    header = ["Solver", "Solved", *(f"Evaluations ÷ {_REFERENCES[r]}" for r in references)]
    if scipy:
        header += ["Only SciPy solves", "Worst ÷ (3·SciPy + 10)"]
    rows, notes = [], []
    for label, runs in results.items():
        row = [label, f"{sum(run.solved for run in runs.values())}/{len(runs)}"]
        row += [f"{evaluation_ratio(runs, results[r]):.3f}" for r in references]
        if scipy:
            lost = [n for n in runs if n in scipy and scipy[n].solved and not runs[n].solved]
            row += [str(len(lost)), _worst_case(runs, scipy)]
            if lost:
                notes.append(f"- SciPy solves and {label} does not: {', '.join(lost)}")
        rows.append([*row, f"{sum(run.seconds for run in runs.values()):.1f}"])
        notes += [f"- {label} raised on {n}: {run.error}" for n, run in runs.items() if run.error]
    return "\n".join([markdown([*header, "Seconds"], rows), "", *notes]).rstrip()


def per_problem(results: Results) -> str:
    """Evaluations and f for each problem and solver; a failure's count is in brackets."""

    def cells(run: Outcome | None) -> list[str]:
        if run is None:
            return ["", ""]
        return [str(run.evaluations) if run.solved else f"({run.evaluations})", f"{run.f:.6g}"]

    sizes = {name: run.n for runs in results.values() for name, run in runs.items()}
    header = ["Problem", "n", *(cell for label in results for cell in (label, "f"))]
    rows = [
        [name, str(n), *(cell for runs in results.values() for cell in cells(runs.get(name)))]
        for name, n in sizes.items()
    ]
    return markdown(header, rows)


def _both_solved(
    runs: dict[str, Outcome], reference: dict[str, Outcome]
) -> list[tuple[str, int, int]]:
    return [
        (name, run.evaluations, reference[name].evaluations)
        for name, run in runs.items()
        if run.solved and name in reference and reference[name].solved
    ]


def _worst_case(runs: dict[str, Outcome], scipy: dict[str, Outcome]) -> str:
    cases = [(ours / (3 * theirs + 10), name) for name, ours, theirs in _both_solved(runs, scipy)]
    return "{:.2f} {}".format(*max(cases)) if cases else ""
