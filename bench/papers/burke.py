"""Burke, Wiegmann and Xu 2008, Figures 1 and 2: tr-lbfgs against lbfgs on MINPACK-2.

A run stops at |f − f_best| ≤ accuracy·max(|f_best|, 1), or fails after 1,000 evaluations of f.
The first use finds each f_best by a long run, and caches it.
"""

from __future__ import annotations

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

import secant
from bench import CACHE, race, report
from bench.native import Array
from bench.papers import pictures
from bench.papers.runs import Run, counts, mean_ratio, solve
from bench.report import Results
from secant import problems
from secant.problems import Problem

SIZES = (2500, 10_000, 40_000, 160_000)
ACCURACIES = (1e-5, 1e-3)
METHODS = ("tr-lbfgs", "lbfgs")
MAX_EVALUATIONS = 1000
# Evaluations times n in the search for f_best: GL2 on the finest grid would go on for minutes.
_BEST_VALUE_WORK = 600_000_000
_BEST_VALUES = CACHE / "minpack-best-values.json"

# Runs by problem, then by method.
Runs = dict[str, dict[str, Run]]


def best_value(label: str, problem: Problem) -> float:
    known: dict[str, float] = json.loads(_BEST_VALUES.read_text()) if _BEST_VALUES.exists() else {}
    if label not in known:
        known[label] = secant.minimize(
            problem.fun,
            problem.x0,
            jac=True,
            method="lbfgs",
            gtol=0.0,
            ftol=1e-11,
            max_evaluations=max(_BEST_VALUE_WORK // problem.n, 2 * MAX_EVALUATIONS),
            threads=1,
        ).fun
        CACHE.mkdir(exist_ok=True)
        _BEST_VALUES.write_text(json.dumps(known, indent=1))
    return known[label]


def near_best(x: Array, f: float, g: Array, *, best: float, accuracy: float) -> bool:
    return abs(f - best) <= accuracy * max(abs(best), 1.0)


def collect(sizes: list[int]) -> dict[float, Runs]:
    runs: dict[float, Runs] = {accuracy: {} for accuracy in ACCURACIES}
    cases = [(name, n) for n in sizes for name in race.names("minpack")]
    for name, n in tqdm(cases, unit="problem", disable=None):
        problem = problems.get(name, n)
        label = f"{name} {problem.n:,}"
        best = best_value(label, problem)
        for accuracy in ACCURACIES:
            rule = partial(near_best, best=best, accuracy=accuracy)
            runs[accuracy][label] = {
                method: solve(problem, method, rule, max_evaluations=MAX_EVALUATIONS)
                for method in METHODS
            }
    return runs


def evaluations(run: Run) -> int:
    return run.result.nfev + run.result.njev


def as_results(runs: Runs) -> Results:
    return {
        method: {
            label: row[method].outcome(evaluations(row[method])) for label, row in runs.items()
        }
        for method in METHODS
    }


def first_steps_accepted(runs: list[Run]) -> str:
    trials = np.concatenate([np.diff(run.result.trace.nfev) for run in runs])
    return f"{np.mean(trials == 1):.1%}" if trials.size else ""


def problem_table(runs: Runs) -> str:
    rows = [
        [
            label,
            *(counts(evaluations(run), solved=run.solved) for run in row.values()),
            *(f"{run.seconds:.3f}" for run in row.values()),
            first_steps_accepted([row["tr-lbfgs"]]),
        ]
        for label, row in runs.items()
    ]
    costs = [f"{method} {cost}" for cost in ("f + g", "seconds") for method in METHODS]
    return report.markdown(["Problem", *costs, "First steps accepted"], rows)


def summary(runs: Runs) -> dict[str, str]:
    ours, theirs = ([row[method] for row in runs.values()] for method in METHODS)
    both = [(a, b) for a, b in zip(ours, theirs, strict=True) if a.solved and b.solved]
    costs = [(evaluations(a), evaluations(b)) for a, b in both]
    wins, losses = sum(a < b for a, b in costs), sum(a > b for a, b in costs)
    return {
        "Solved by tr-lbfgs": f"{sum(run.solved for run in ours)}/{len(runs)}",
        "Solved by lbfgs": f"{sum(run.solved for run in theirs)}/{len(runs)}",
        "f + g: fewer/equal/more": counts(wins, len(both) - wins - losses, losses),
        "f + g ÷ lbfgs": mean_ratio(costs),
        "Seconds ÷ lbfgs": mean_ratio((a.seconds, b.seconds) for a, b in both),
        "First steps accepted": first_steps_accepted(ours),
        "Unit steps accepted by lbfgs": first_steps_accepted(theirs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.burke", description=__doc__)
    add = parser.add_argument
    add("--sizes", nargs="+", type=int, default=SIZES, metavar="N", help="default: %(default)s")
    add("--picture", type=Path, metavar="FILE", help="draw the four Dolan-Moré profiles")
    args = parser.parse_args()
    if min(args.sizes) < 1:
        parser.error("--sizes must be positive")
    runs = {f"Accuracy {accuracy:.0e}": r for accuracy, r in collect(args.sizes).items()}

    for title, chosen in runs.items():
        print(f"## {title}\n\n{problem_table(chosen)}\n")
    summaries = [summary(chosen) for chosen in runs.values()]
    rows = [[key, *(column[key] for column in summaries)] for key in summaries[0]]
    print(f"## Summary\n\n{report.markdown(['Measure', *runs], rows)}")
    if args.picture:
        pictures.profiles({title: as_results(r) for title, r in runs.items()}, args.picture)


if __name__ == "__main__":
    main()
