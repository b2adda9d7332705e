"""Lu 1996, Tables 6.5 and 6.6, on the problems that sif2jax has at the same size; and the scalings.

A run stops at max |gᵢ|·max(|xᵢ|, 1) ≤ 1e-5·max(f, 1), or fails after 2,000 iterations. Cells are
iterations/evaluations of f, with five pairs; failures are in brackets.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
from tqdm import tqdm

from bench import cutest, report
from bench.native import Array
from bench.papers.runs import Rule, Run, counts, mean_ratio, solve
from secant import LBFGS, LSR1
from secant.problems import Problem

MAX_ITERATIONS = 2000
DEFAULT = LSR1().scaling
SCALINGS = {
    "sy/ss": LSR1(scaling="sy/ss"),
    "y/s": LSR1(scaling="y/s"),
    "yy/sy": LSR1(scaling="yy/sy"),
    "positive-below": LSR1(scaling="positive-below"),
    "positive-above": LSR1(scaling="positive-above"),
}

# The thesis's iterations and evaluations, for L-SR1 and then L-BFGS; None is a failure.
# DIXMAANE1 and DIXMAANI1 are sif2jax's names for its DIXMAANE and DIXMAANI.
Counts = tuple[int, int] | None
PAPER: dict[str, tuple[Counts, Counts]] = {
    "ARWHEAD": ((8, 14), None),
    "CRAGGLVY": ((42, 64), (49, 59)),
    "DIXMAANB": ((10, 12), (11, 13)),
    "DIXMAANC": ((13, 16), (12, 14)),
    "DIXMAAND": ((13, 16), (13, 15)),
    "DIXMAANE1": ((236, 245), (224, 231)),
    "DIXMAANF": ((171, 173), (200, 205)),
    "DIXMAANG": ((145, 148), (176, 184)),
    "DIXMAANH": ((154, 184), (199, 205)),
    "DIXMAANI1": ((851, 883), (1109, 1144)),
    "DIXMAANJ": ((135, 137), (140, 144)),
    "DIXMAANK": ((119, 127), (124, 130)),
    "DIXMAANL": ((98, 101), (124, 129)),
    "DQDRTIC": ((6, 10), (13, 20)),
    "DQRTIC": ((90, 125), (56, 64)),
    "EDENSCH": ((19, 35), (21, 25)),
    "EG2": ((7, 19), (4, 5)),
    "ENGVAL1": ((11, 14), (13, 15)),
    "FREUROTH": ((13, 25), (14, 21)),
    "LIARWHD": ((20, 43), (24, 27)),
    "MSQRTALS": (None, None),
    "MSQRTBLS": (None, None),
    "NONDQUAR": ((1223, 2588), (963, 1088)),
    "QUARTC": ((90, 125), (56, 64)),
    "SROSENBR": ((12, 17), (18, 20)),
    "TOINTGSS": ((4, 12), (14, 18)),
}

# Runs by problem, then by scaling or "lbfgs".
Runs = dict[str, dict[str, Run]]


def small_relative_gradient(x: Array, f: float, g: Array, *, absolute: bool) -> bool:
    size = max(abs(f) if absolute else f, 1.0)
    return bool(np.max(np.abs(g) * np.maximum(np.abs(x), 1.0)) <= 1e-5 * size)


def load(name: str) -> Problem:
    problem = cutest.load(name)
    if name == "SROSENBR":
        # sif2jax starts all but the first pair at zero; the thesis's counts fit a repeated pair.
        return replace(problem, x0=np.resize(problem.x0[:2], problem.n))
    return problem


def collect(rule: Rule) -> Runs:
    runs: Runs = {}
    for name in tqdm(PAPER, unit="problem", disable=None):
        problem = load(name)
        # DQRTIC passes the rule at x₀, yet the thesis iterates on it.
        runs[name] = {
            label: solve(problem, method, rule, test_start=False, max_iterations=MAX_ITERATIONS)
            for label, method in {**SCALINGS, "lbfgs": LBFGS()}.items()
        }
    return runs


def problem_table(runs: Runs) -> str:
    rows = []
    for name, row in runs.items():
        sr1, bfgs = (counts(*paper) if paper else "fails" for paper in PAPER[name])
        result = row[DEFAULT].result
        cells = [f"{result.x.size:,}", sr1, row[DEFAULT], result.njev, bfgs, row["lbfgs"]]
        rows.append([name, *map(str, cells)])
    header = ["Problem", "n", "Thesis L-SR1", "lsr1", "lsr1 njev", "Thesis L-BFGS", "lbfgs"]
    return report.markdown(header, rows)


def totals_table(runs: Runs) -> str:
    """Iterations, f and g over the problems that all four solve, as in Table 6.1."""
    columns = []
    for name, row in runs.items():
        (sr1, bfgs), pair = PAPER[name], (row[DEFAULT], row["lbfgs"])
        if sr1 and bfgs and all(run.solved for run in pair):
            ours = [(r.result.nit, r.result.nfev, r.result.njev) for r in pair]
            # The thesis's L-SR1 takes g at each iterate, and its L-BFGS with each f.
            columns.append([(*sr1, sr1[0] + 1), ours[0], (*bfgs, bfgs[1]), ours[1]])
    table = np.array(columns)
    rows = []
    for i, label in enumerate(["Thesis L-SR1", "lsr1", "Thesis L-BFGS", "lbfgs"]):
        ratio = mean_ratio(zip(table[:, i, 1], table[:, i - i % 2, 1], strict=True))
        rows.append([label, *(f"{total:,}" for total in table[:, i].sum(axis=0)), ratio])
    return report.markdown([f"{len(table)} problems", "Iterations", "f", "g", "f ÷ thesis"], rows)


def scaling_table(runs: Runs) -> str:
    common = [row for row in runs.values() if all(row[label].solved for label in SCALINGS)]
    rows = []
    for label in SCALINGS:
        pairs = [(row[label].result, row[DEFAULT].result) for row in common]
        rows.append(
            [
                label,
                f"{sum(row[label].solved for row in runs.values())}/{len(runs)}",
                mean_ratio((ours.nit, default.nit) for ours, default in pairs),
                mean_ratio((ours.nfev, default.nfev) for ours, default in pairs),
            ]
        )
    table = report.markdown(["Scaling", "Solved", "Iterations ÷ default", "f ÷ default"], rows)
    return f"{table}\n\nRatios are geometric means on the {len(common)} problems that all solve."


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.papers.lu", description=__doc__)
    parser.add_argument("--absolute", action="store_true", help="use |f| in the stopping rule")
    absolute = parser.parse_args().absolute
    try:
        runs = collect(partial(small_relative_gradient, absolute=absolute))
    except FileNotFoundError as error:
        parser.error(str(error))
    print(f"## Tables 6.5 and 6.6, with {'|f|' if absolute else 'f'} in the stopping rule\n")
    print(f"{problem_table(runs)}\n\n{totals_table(runs)}\n")
    print(f"## The five scalings\n\n{scaling_table(runs)}")


if __name__ == "__main__":
    main()
