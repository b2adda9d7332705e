"""Tankaria, Sugimoto and Yamashita 2021, Tables 5.3 to 5.5: the share of CUTEst problems solved.

Solved means ‖g‖ < 1e-5·max(1, ‖x‖) within 10,000 evaluations of f. To keep the run short, the
defaults leave out problems by their size alone.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from tqdm import tqdm

import secant
from bench import cutest, report
from bench.papers.runs import small_gradient, solve, solve_with_peer
from bench.report import Outcome, Results
from secant.problems import Problem

MAX_EVALUATIONS = 10_000
LARGE = 1000  # the least n of Table 5.5

# The paper's percentages: Tables 5.4 and 5.5 by solver, and Table 5.3 by window.
PAPER = {
    "liblbfgs": (71.9, 70.9),
    "lbfgs": (71.9, 70.9),
    "rlbfgs": (83.4, 82.8),
    "rlbfgs-sw": (83.4, 82.8),
}
PAPER_WINDOWS = {0: 84.0, 4: 83.0, 6: 83.7, 8: 83.0, 10: 84.0, 12: 84.0}


def window_label(window: int) -> str:
    return "rlbfgs" if window == secant.RLBFGS().window else f"rlbfgs, window {window}"


WINDOWS = {window_label(window): secant.RLBFGS(window=window) for window in PAPER_WINDOWS}


def attempt(problem: Problem, label: str) -> Outcome:
    if label == "liblbfgs":
        return solve_with_peer(problem, label, small_gradient, MAX_EVALUATIONS)
    run = solve(problem, WINDOWS.get(label, label), small_gradient, max_evaluations=MAX_EVALUATIONS)
    return run.outcome(run.result.nfev)


def collect(max_n: int, window_max_n: int, path: Path | None) -> Results:
    results: Results = report.load(path) if path and path.exists() else {}
    problems = map(cutest.load, cutest.names("tuning") + cutest.names("held-out"))
    chosen = [p for p in tqdm(problems, "loading", disable=None) if p.n <= max_n]
    for problem in tqdm(sorted(chosen, key=lambda p: p.n), unit="problem", disable=None):
        for label in [*PAPER, *(WINDOWS if problem.n <= window_max_n else ())]:
            runs = results.setdefault(label, {})
            if problem.name not in runs:
                runs[problem.name] = attempt(problem, label)
        if path:
            report.save(results, path)
    return results


def between(results: Results, least_n: int, most_n: int) -> Results:
    return {
        label: {name: run for name, run in runs.items() if least_n <= run.n <= most_n}
        for label, runs in results.items()
    }


def share(runs: dict[str, Outcome]) -> str:
    solved = sum(run.solved for run in runs.values())
    return f"{solved}/{len(runs)} = {solved / len(runs):.1%}" if runs else ""


def solver_table(results: Results, max_n: int) -> str:
    every, large = between(results, 1, max_n), between(results, LARGE, max_n)
    header = ["Solver", "Solved", "Paper", f"Solved, n ≥ {LARGE:,}", "Paper", "Evaluations ÷ lbfgs"]
    rows = [
        [
            label,
            share(every[label]),
            f"{paper}%",
            share(large[label]),
            f"{paper_large}%",
            f"{report.evaluation_ratio(every[label], every['lbfgs']):.2f}",
        ]
        for label, (paper, paper_large) in PAPER.items()
    ]
    return report.markdown(header, rows)


def window_table(results: Results, max_n: int) -> str:
    small = between(results, 1, max_n)
    rows = []
    for window, paper in PAPER_WINDOWS.items():
        runs = small[window_label(window)]
        ratio = report.evaluation_ratio(runs, small[window_label(0)])
        rows.append([str(window), share(runs), f"{paper}%", f"{ratio:.2f}"])
    return report.markdown(["Window", "Solved", "Paper", "Evaluations ÷ window 0"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.tankaria", description=__doc__)
    add = parser.add_argument
    add("--max-n", type=int, default=5000, help="the largest problem (default: %(default)s)")
    add("--window-max-n", type=int, default=50, help="the same for windows (default: %(default)s)")
    add("--json", type=Path, metavar="FILE", help="save the outcomes here, and reuse those in it")
    args = parser.parse_args()
    window_max_n = min(args.window_max_n, args.max_n)
    if window_max_n < 2:
        parser.error("the smallest problem has n = 2")
    try:
        results = collect(args.max_n, window_max_n, args.json)
    except FileNotFoundError as error:
        parser.error(str(error))

    print(f"## Tables 5.4 and 5.5, n ≤ {args.max_n:,}\n\n{solver_table(results, args.max_n)}\n")
    print(f"## Table 5.3, n ≤ {window_max_n:,}\n\n{window_table(results, window_max_n)}\n")
    for label in PAPER:
        runs = between(results, 1, args.max_n)[label]
        print(f"- {label} fails on {', '.join(sorted(n for n in runs if not runs[n].solved))}")


if __name__ == "__main__":
    main()
