"""Liu and Nocedal 1989, Tables 9, 11 and 14, on the five of their problems that we have.

A run stops at ‖g‖ < 1e-5·max(1, ‖x‖). Cells are iterations/evaluations, with five pairs.
"""

from __future__ import annotations

import argparse
from typing import Literal

from tqdm import tqdm

from bench import report
from bench.papers.runs import counts, small_gradient, solve, solve_with_peer
from secant import LBFGS, problems

MAX_EVALUATIONS = 10_000
PEERS = {"liblbfgs": "libLBFGS", "scipy-cg": "SciPy CG"}
SCALINGS: tuple[Literal["M1", "M2", "M3", "M4"], ...] = ("M1", "M2", "M3", "M4")

# The paper's counts. Tables 9 and 11 are at n = 1,000, and Table 11 has one for each scaling.
TABLE_9 = {"penalty1": "16/46", "trigonometric": "44/89", "engvl1": "19/41"}
TABLE_11 = {
    "penalty1": ("34/72", "45/55", "26/35", "29/39"),
    "trigonometric": ("51/54", "53/58", "48/50", "50/55"),
    "engvl1": ("35/83", "36/42", "15/22", "16/22"),
}
TABLE_14 = {
    "penalty1": {5000: "30/45", 10_000: "35/50"},
    "trigonometric": {5000: "44/49", 10_000: "41/43"},
    "rosenbrock": {5000: "33/48", 10_000: "33/48"},
    "powell": {5000: "52/61", 10_000: "52/61"},
    "engvl1": {5000: "15/22", 10_000: "14/21"},
}


def ours(name: str, n: int, method: LBFGS) -> str:
    problem = problems.get(name, n)
    return str(solve(problem, method, small_gradient, max_evaluations=MAX_EVALUATIONS))


def theirs(name: str, n: int, peer: str) -> str:
    outcome = solve_with_peer(problems.get(name, n), peer, small_gradient, MAX_EVALUATIONS)
    return counts(outcome.evaluations, solved=outcome.solved)


def table_9() -> str:
    # The table comes before the paper's section on scalings, when only H₀ is scaled.
    methods = [LBFGS(scaling="M2"), LBFGS(scaling="M2", accurate=True), LBFGS(accurate=True)]
    rows = [
        [name, *(ours(name, 1000, method) for method in methods), paper]
        for name, paper in tqdm(TABLE_9.items(), "Table 9", disable=None)
    ]
    return report.markdown(["Problem", "M2", "M2, accurate", "M3, accurate", "Paper"], rows)


def table_11() -> str:
    rows = []
    for name, paper in tqdm(TABLE_11.items(), "Table 11", disable=None):
        rows.append([name, "paper", *paper])
        rows.append(["", "lbfgs", *(ours(name, 1000, LBFGS(scaling=s)) for s in SCALINGS)])
    return report.markdown(["Problem", "Source", *SCALINGS], rows)


def table_14() -> str:
    rows = [
        [name, f"{n:,}", paper, ours(name, n, LBFGS()), *(theirs(name, n, p) for p in PEERS)]
        for name, sizes in tqdm(TABLE_14.items(), "Table 14", disable=None)
        for n, paper in sizes.items()
    ]
    return report.markdown(["Problem", "n", "Paper", "lbfgs", *PEERS.values()], rows)


def main() -> None:
    argparse.ArgumentParser("python -m bench.papers.liu_nocedal", description=__doc__).parse_args()
    print(f"## Table 9: the accurate search, n = 1,000\n\n{table_9()}\n")
    print(f"## Table 11: the scalings, n = 1,000\n\n{table_11()}\n")
    print(f"## Table 14: large problems; the peers' cells are evaluations\n\n{table_14()}")


if __name__ == "__main__":
    main()
