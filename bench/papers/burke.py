"""Burke, Wiegmann and Xu 2008, Figures 1 and 2: tr-lbfgs against lbfgs on MINPACK-2.

A run stops at |f − f_best| ≤ accuracy·max(|f_best|, 1), or fails after 1,000 evaluations of f.
The first use finds each f_best by a long run, and caches it.

lbfgs is timed with one combined call for f and g at each trial. tr-lbfgs pays for f alone at a
rejected trial. At an accepted one it pays for the combined call ("shared": g reuses f's work), or
for f alone and then the combined call ("separate": g starts afresh).
"""

from __future__ import annotations

import argparse
import json
import math
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import secant
from bench import CACHE, race, report
from bench.native import Array
from bench.papers import pictures
from bench.papers.runs import MEMORY, Rule, Run, counts, mean_ratio, solve
from bench.report import Results
from secant import problems
from secant.problems import Problem

SIZES = (2500, 10_000, 40_000, 160_000)
ACCURACIES = (1e-5, 1e-3)
METHODS = ("tr-lbfgs", "lbfgs")
ACCOUNTINGS = ("shared", "separate")
MAX_EVALUATIONS = 1000
# Evaluations times n in the search for f_best: GL2 on the finest grid would go on for minutes.
_BEST_VALUE_WORK = 600_000_000
_BEST_VALUES = CACHE / "minpack-best-values.json"


@dataclass(frozen=True)
class Match:
    """Both methods on one problem. `ours` is tr-lbfgs, with its seconds under each accounting."""

    ours: Run
    theirs: Run
    seconds: dict[str, float]


# Matches by problem.
Runs = dict[str, Match]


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


def sharing(problem: Problem, run: Run) -> Callable[[Array], tuple[float, Any]]:
    """An objective for repeating `run`, which computes g only at the trials that it accepted."""
    accepted, trials = set(run.result.trace.nfev.tolist()), count(1)
    return lambda x: problem.fun(x) if next(trials) in accepted else (problem.value(x), None)


def replay(problem: Problem, method: str, run: Run, fun: Any, jac: Any) -> float:
    """The seconds that a solved run takes again, without the cost of testing the rule."""
    if not run.solved:
        return math.nan
    options: dict[str, Any] = {"memory": MEMORY, "gtol": 0, "threads": 1}
    with np.errstate(all="ignore"):  # Trial points may overflow.
        start = time.perf_counter()
        result = secant.minimize(
            fun, problem.x0, jac=jac, method=method, max_iterations=run.result.nit, **options
        )
        seconds = time.perf_counter() - start
    if (result.fun, evaluations(result)) != (run.result.fun, evaluations(run.result)):
        raise RuntimeError(f"the timed run of {method} on {problem} differs from the counted one")
    return seconds


def match(problem: Problem, rule: Rule, repeats: int) -> Match:
    ours, theirs = (solve(problem, m, rule, max_evaluations=MAX_EVALUATIONS) for m in METHODS)
    # The three take turns, so that a slow spell of the machine falls on all of them.
    rounds = [
        (
            replay(problem, "lbfgs", theirs, problem.fun, True),
            replay(problem, "tr-lbfgs", ours, sharing(problem, ours), True),
            replay(problem, "tr-lbfgs", ours, problem.value, lambda x: problem.fun(x)[1]),
        )
        for _ in range(repeats)
    ]
    baseline, *seconds = np.min(rounds, axis=0).tolist()
    by_accounting = dict(zip(ACCOUNTINGS, seconds, strict=True))
    return Match(ours, replace(theirs, seconds=baseline), by_accounting)


def collect(sizes: list[int], repeats: int) -> dict[float, Runs]:
    runs: dict[float, Runs] = {accuracy: {} for accuracy in ACCURACIES}
    cases = [(name, n) for n in sizes for name in race.names("minpack")]
    for name, n in tqdm(cases, unit="problem", disable=None):
        problem = problems.get(name, n)
        label = f"{name} {problem.n:,}"
        best = best_value(label, problem)
        for accuracy in ACCURACIES:
            rule = partial(near_best, best=best, accuracy=accuracy)
            runs[accuracy][label] = match(problem, rule, repeats)
    return runs


def evaluations(result: secant.Result) -> int:
    return result.nfev + result.njev


def as_results(runs: Runs, accounting: str) -> Results:
    results: Results = {method: {} for method in METHODS}
    for label, row in runs.items():
        pair = replace(row.ours, seconds=row.seconds[accounting]), row.theirs
        for method, run in zip(METHODS, pair, strict=True):
            results[method][label] = run.outcome(evaluations(run.result))
    return results


def first_steps_accepted(runs: list[Run]) -> str:
    trials = np.concatenate([np.diff(run.result.trace.nfev) for run in runs])
    return f"{np.mean(trials == 1):.1%}" if trials.size else ""


def value_share(problem: Problem) -> float:
    """The time of f alone over that of f and g."""
    calls = partial(problem.value, problem.x0), partial(problem.fun, problem.x0)
    rounds = [[timeit.timeit(call, number=5) for call in calls] for _ in range(20)]
    alone, both = np.min(rounds, axis=0)
    return float(alone / both)


def value_table(sizes: list[int]) -> str:
    names = race.names("minpack")
    rows = [
        [f"{n:,}", *(f"{value_share(problems.get(name, n)):.2f}" for name in names)] for n in sizes
    ]
    return report.markdown(["n", *names], rows)


def problem_table(runs: Runs) -> str:
    rows = []
    for label, row in runs.items():
        costs = [counts(evaluations(r.result), solved=r.solved) for r in (row.ours, row.theirs)]
        times = [
            "" if math.isnan(s) else f"{s:.4f}" for s in (*row.seconds.values(), row.theirs.seconds)
        ]
        rows.append([label, *costs, *times, first_steps_accepted([row.ours])])
    header = [f"{method} f + g" for method in METHODS]
    header += [f"{label} seconds" for label in (*ACCOUNTINGS, "lbfgs")]
    return report.markdown(["Problem", *header, "First steps accepted"], rows)


def summary(runs: Runs) -> dict[str, str]:
    ours, theirs = [row.ours for row in runs.values()], [row.theirs for row in runs.values()]
    both = [row for row in runs.values() if row.ours.solved and row.theirs.solved]
    costs = [(evaluations(row.ours.result), evaluations(row.theirs.result)) for row in both]
    wins, losses = sum(a < b for a, b in costs), sum(a > b for a, b in costs)
    skipped = sum(run.result.nfev - run.result.njev for run in ours)
    return {
        "Solved by tr-lbfgs": f"{sum(run.solved for run in ours)}/{len(runs)}",
        "Solved by lbfgs": f"{sum(run.solved for run in theirs)}/{len(runs)}",
        "f + g: fewer/equal/more": counts(wins, len(both) - wins - losses, losses),
        "f + g ÷ lbfgs": mean_ratio(costs),
        **{
            f"Seconds ÷ lbfgs, {accounting}": mean_ratio(
                (row.seconds[accounting], row.theirs.seconds) for row in both
            )
            for accounting in ACCOUNTINGS
        },
        "Trials that skip g": f"{skipped / sum(run.result.nfev for run in ours):.1%}",
        "First steps accepted": first_steps_accepted(ours),
        "Unit steps accepted by lbfgs": first_steps_accepted(theirs),
    }


def draw(runs: dict[str, Runs], path: Path) -> None:
    def columns(accounting: str) -> dict[str, Results]:
        return {title: as_results(chosen, accounting) for title, chosen in runs.items()}

    rows = {"evaluations of f and g": ("evaluations", columns("shared"))}
    rows |= {f"time ({accounting})": ("seconds", columns(accounting)) for accounting in ACCOUNTINGS}
    pictures.profiles(rows, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.burke", description=__doc__)
    add = parser.add_argument
    add("--sizes", nargs="+", type=int, default=SIZES, metavar="N", help="default: %(default)s")
    add("--repeats", type=int, default=3, help="timings to take the best of (default: %(default)s)")
    add("--picture", type=Path, metavar="FILE", help="draw the Dolan-Moré profiles")
    args = parser.parse_args()
    if min(*args.sizes, args.repeats) < 1:
        parser.error("--sizes and --repeats must be positive")
    by_accuracy = collect(args.sizes, args.repeats)
    runs = {f"Accuracy {accuracy:.0e}": chosen for accuracy, chosen in by_accuracy.items()}

    for title, chosen in runs.items():
        print(f"## {title}\n\n{problem_table(chosen)}\n")
    print(f"## The time of f alone ÷ that of f and g\n\n{value_table(args.sizes)}\n")
    summaries = [summary(chosen) for chosen in runs.values()]
    rows = [[key, *(column[key] for column in summaries)] for key in summaries[0]]
    print(f"## Summary\n\n{report.markdown(['Measure', *runs], rows)}")
    if args.picture:
        draw(runs, args.picture)


if __name__ == "__main__":
    main()
