"""Yang and others 2013: time and accuracy of lmbfgs against its dense version, NTR, as n grows.

The problems and tolerances are not the paper's. In their place stand the five problems of Liu
and Nocedal, and a stop at ‖g‖ ≤ 1e-5 within 1,000 evaluations; failures are in brackets.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from bench import report
from bench.native import Array
from bench.papers import ntr, pictures
from bench.papers.runs import counts, mean_ratio, solve
from bench.report import Outcome, Results
from secant import problems

PROBLEMS = ("penalty1", "trigonometric", "rosenbrock", "powell", "engvl1")
SIZES = (20, 100, 500, 2000)
METHODS = ("lmbfgs", "NTR")
MAX_EVALUATIONS = 1000


def small_norm(x: Array, f: float, g: Array) -> bool:
    return bool(np.linalg.norm(g) <= 1e-5)


def collect(sizes: list[int], max_time: float) -> dict[str, Results]:
    """Outcomes by problem, then by method, then by size."""
    results: dict[str, Results] = {name: {method: {} for method in METHODS} for name in PROBLEMS}
    for name, n in tqdm([(name, n) for name in PROBLEMS for n in sizes], disable=None):
        problem = problems.get(name, n)
        run = solve(
            problem, "lmbfgs", small_norm, max_evaluations=MAX_EVALUATIONS, max_time=max_time
        )
        results[name]["lmbfgs"][f"{n:,}"] = run.outcome(run.result.nfev)
        results[name]["NTR"][f"{n:,}"] = ntr.solve(problem, small_norm, MAX_EVALUATIONS, max_time)
    return results


def problem_table(results: dict[str, Results]) -> str:
    def cells(run: Outcome) -> list[str]:
        evaluations = counts(run.evaluations, solved=run.solved)
        return [evaluations, f"{run.f:.6g}", f"{run.gradient_norm:.1e}", f"{run.seconds:.3f}"]

    header = [cell for method in METHODS for cell in (method, "f", "max-norm of g", "seconds")]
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
                mean_ratio((dense.gradient_norm, ours.gradient_norm) for dense, ours in both),
                mean_ratio((dense.seconds, ours.seconds) for dense, ours in both),
            ]
        )
    header = ["n", "lmbfgs solves", "NTR solves", "Evaluations", "Final gradient", "Time"]
    return report.markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.yang", description=__doc__)
    add = parser.add_argument
    add("--sizes", nargs="+", type=int, default=SIZES, metavar="N", help="default: %(default)s")
    add("--max-time", type=float, default=60.0, help="seconds for one run (default: %(default)s)")
    add("--picture", type=Path, metavar="FILE", help="draw time against n")
    args = parser.parse_args()
    if min(args.sizes) < 1 or not args.max_time > 0:
        parser.error("--sizes and --max-time must be positive")
    results = collect(args.sizes, args.max_time)
    print(f"## Evaluations, accuracy and time\n\n{problem_table(results)}\n")
    print(f"## NTR ÷ lmbfgs, as geometric means where both solve\n\n{size_table(results)}")
    if args.picture:
        pictures.growth(results, args.picture)


if __name__ == "__main__":
    main()
