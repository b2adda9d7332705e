"""Yang and others 2013: time and accuracy of lmbfgs against its dense version, NTR, as n grows.

The problems and tolerances are not the paper's. In their place stand the five problems of Liu
and Nocedal. Time is measured to ‖g‖ ≤ 1e-5 within 1,000 evaluations; failures are in brackets.
Accuracy is the best that 1,000 evaluations reach with no tolerance.
"""

from __future__ import annotations

import argparse
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

import secant
from bench import report
from bench.native import Array
from bench.papers import ntr, pictures
from bench.papers.runs import MEMORY, counts, mean_ratio, solve
from bench.race import RaceOver
from bench.report import Outcome, Results
from secant import problems
from secant.problems import Problem

PROBLEMS = ("penalty1", "trigonometric", "rosenbrock", "powell", "engvl1")
SIZES = (20, 100, 500, 2000)
METHODS = ("lmbfgs", "NTR")
MAX_EVALUATIONS = 1000
# Near f's rounding, luck decides the last gradient, so only a gap this wide counts as a lead.
CLEAR_LEAD = 10


def small_norm(x: Array, f: float, g: Array) -> bool:
    return bool(np.linalg.norm(g) <= 1e-5)


def collect(sizes: list[int], max_time: float) -> dict[str, Results]:
    """Outcomes by problem, then by method, then by size."""
    results: dict[str, Results] = {name: {method: {} for method in METHODS} for name in PROBLEMS}
    # The first solve of a process pays for imports, which would swamp the smallest problem's time.
    warm_up = problems.get(PROBLEMS[0], min(SIZES))
    solve(warm_up, "lmbfgs", small_norm)
    ntr.solve(warm_up, small_norm, MAX_EVALUATIONS, max_time)
    for name, n in tqdm([(name, n) for name in PROBLEMS for n in sizes], disable=None):
        problem = problems.get(name, n)
        run = solve(
            problem, "lmbfgs", small_norm, max_evaluations=MAX_EVALUATIONS, max_time=max_time
        )
        results[name]["lmbfgs"][f"{n:,}"] = run.outcome(run.result.nfev)
        results[name]["NTR"][f"{n:,}"] = ntr.solve(problem, small_norm, MAX_EVALUATIONS, max_time)
    return results


@dataclass
class Reach:
    """An objective that keeps the best it has seen, and ends the run when the budget is spent."""

    problem: Problem
    x: Array  # where f is lowest
    f: float = math.inf
    gradient_norm: float = math.inf
    evaluations: int = 0

    def __call__(self, x: Array) -> tuple[float, Array]:
        f, g = self.problem.fun(x)
        self.evaluations += 1
        if f <= self.f:
            self.x, self.f = x.copy(), f
        self.gradient_norm = min(self.gradient_norm, float(np.abs(g).max()))
        if self.evaluations >= MAX_EVALUATIONS or not self.gradient_norm:
            raise RaceOver
        return f, g


def endless_lmbfgs(problem: Problem) -> None:
    secant.minimize(
        problem.fun, problem.x0, jac=True, method="lmbfgs", memory=MEMORY, gtol=0, threads=1
    )


def endless_ntr(problem: Problem) -> None:
    ntr.solve(problem, lambda x, f, g: False, MAX_EVALUATIONS, math.inf)


def reach(problem: Problem, solver: Callable[[Problem], None]) -> Reach:
    """The two give up by different rules, so each starts again until the budget is spent."""
    best = Reach(problem, problem.x0)
    with np.errstate(all="ignore"), contextlib.suppress(RaceOver):
        while True:
            solver(replace(problem, x0=best.x, fun=best))
    return best


def accuracy_tables(sizes: list[int]) -> str:
    rows, leads = [], {n: [0, 0, 0] for n in sizes}
    for name, n in tqdm([(name, n) for name in PROBLEMS for n in sizes], disable=None):
        problem = problems.get(name, n)
        ours, dense = reach(problem, endless_lmbfgs), reach(problem, endless_ntr)
        norms = [f"{run.gradient_norm:.0e}" if run.gradient_norm else "0" for run in (ours, dense)]
        gap = f"{ours.f - dense.f:.0e}" if ours.f != dense.f else "0"
        rows.append([name, f"{n:,}", *norms, f"{dense.f:.3g}", gap])
        ours_lead = CLEAR_LEAD * ours.gradient_norm < dense.gradient_norm
        dense_lead = CLEAR_LEAD * dense.gradient_norm < ours.gradient_norm
        leads[n][0 if ours_lead else 2 if dense_lead else 1] += 1
    header = ["Problem", "n", "lmbfgs's g", "NTR's g", "NTR's f", "lmbfgs's f − NTR's"]
    totals = [[f"{n:,}", *map(str, row)] for n, row in leads.items()]
    tally = report.markdown(["n", "lmbfgs leads", "Neither", "NTR leads"], totals)
    return f"{report.markdown(header, rows)}\n\n{tally}"


def problem_table(results: dict[str, Results]) -> str:
    def cells(run: Outcome) -> list[str]:
        evaluations = counts(run.evaluations, solved=run.solved)
        return [evaluations, f"{run.f:.6g}", f"{run.seconds:.3f}"]

    header = [cell for method in METHODS for cell in (method, "f", "seconds")]
    rows = [
        [name, n, *(cell for method in METHODS for cell in cells(runs[method][n]))]
        for name, runs in results.items()
        for n in runs["NTR"]
    ]
    return report.markdown(["Problem", "n", *header], rows)


def size_table(results: dict[str, Results]) -> str:
    rows = []
    for n in results[PROBLEMS[0]]["NTR"]:
        pairs = [(runs["NTR"][n], runs["lmbfgs"][n]) for runs in results.values()]
        both = [(dense, ours) for dense, ours in pairs if dense.solved and ours.solved]
        rows.append(
            [
                n,
                f"{sum(ours.solved for _, ours in pairs)}/{len(pairs)}",
                f"{sum(dense.solved for dense, _ in pairs)}/{len(pairs)}",
                mean_ratio((dense.evaluations, ours.evaluations) for dense, ours in both),
                mean_ratio((dense.seconds, ours.seconds) for dense, ours in both),
            ]
        )
    header = ["n", "lmbfgs solves", "NTR solves", "Evaluations", "Time"]
    return report.markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.yang", description=__doc__)
    add = parser.add_argument
    add("--sizes", nargs="+", type=int, default=SIZES, metavar="N", help="default: %(default)s")
    add(
        "--max-time",
        type=float,
        default=60.0,
        help="seconds for a timed run (default: %(default)s)",
    )
    add("--picture", type=Path, metavar="FILE", help="draw time against n")
    args = parser.parse_args()
    if min(args.sizes) < 1 or not args.max_time > 0:
        parser.error("--sizes and --max-time must be positive")
    results = collect(args.sizes, args.max_time)
    print(f"## Evaluations and time\n\n{problem_table(results)}\n")
    print(f"## NTR ÷ lmbfgs, as geometric means where both solve\n\n{size_table(results)}\n")
    print(f"## The least max-norm of g, and the lowest f\n\n{accuracy_tables(args.sizes)}")
    if args.picture:
        pictures.growth(results, args.picture)


if __name__ == "__main__":
    main()
