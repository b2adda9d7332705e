"""Time whole solves of MINPACK-2, objective included, each solver with its own default memory.

All stop at the same accuracy: a gradient of max-norm 1e-5·min(1, its first).
The solvers take turns within each repeat, and each keeps its best time.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.optimize
from tqdm import tqdm

import secant
from bench import race
from bench.native import Array
from bench.report import markdown
from bench.solvers import SOLVERS
from secant import problems
from secant.problems import Problem

MAX_EVALUATIONS = 100_000
LIBLBFGS_MEMORY = 6

# Whether it converged, its evaluations, and its f.
Ending = tuple[bool, int, float]


def _scipy(problem: Problem, gtol: float) -> Ending:
    options = {"gtol": gtol, "ftol": 0.0, "maxfun": MAX_EVALUATIONS, "maxiter": MAX_EVALUATIONS}
    result = scipy.optimize.minimize(
        problem.fun, problem.x0, jac=True, method="L-BFGS-B", options=options
    )
    return abs(result.jac).max() <= gtol, result.nfev, result.fun


def _liblbfgs(problem: Problem, gtol: float) -> Ending:
    """Its own test is of the 2-norm, so the objective applies ours."""
    ending = (False, 0, np.nan)

    def fun(x: Array) -> tuple[float, Array]:
        nonlocal ending
        f, g = problem.fun(x)
        ending = max(g.max(), -g.min()) <= gtol, ending[1] + 1, f
        if ending[0] or ending[1] == MAX_EVALUATIONS:
            raise race.RaceOver
        return f, g

    try:
        SOLVERS["liblbfgs"](fun, problem.x0.copy(), None, LIBLBFGS_MEMORY)
    except race.RaceOver:
        return ending
    return False, *ending[1:]


def _secant(method: str, problem: Problem, gtol: float) -> Ending:
    result = secant.minimize(
        problem.fun, problem.x0, jac=True, method=method, gtol=gtol, max_evaluations=MAX_EVALUATIONS
    )
    return result.status is secant.Status.CONVERGED, result.nfev, result.fun


RUNNERS: dict[str, Callable[[Problem, float], Ending]] = {
    "scipy": _scipy,
    "liblbfgs": _liblbfgs,
    **{method: partial(_secant, method) for method in secant.METHODS},
}


def _row(problem: Problem, solvers: list[str], repeats: int) -> list[str]:
    gtol = 1e-5 * min(1.0, abs(problem.fun(problem.x0)[1]).max())
    seconds, endings = dict.fromkeys(solvers, math.inf), {}
    for solver in solvers * repeats:
        start = time.perf_counter()
        endings[solver] = RUNNERS[solver](problem, gtol)
        seconds[solver] = min(seconds[solver], time.perf_counter() - start)
    cells = [
        f"{seconds[solver]:.1f} s, {evaluations:,}" + ("" if converged else " ✗")
        for solver, (converged, evaluations, _) in endings.items()
    ]
    values = [f for *_, f in endings.values()]
    gain = f"{seconds['scipy'] / seconds['auto']:.1f}" if {"scipy", "auto"} <= {*solvers} else ""
    return [problem.name, *cells, gain, f"{np.ptp(values) / abs(min(values)):.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.solves", description=__doc__)
    names, default = race.names("minpack"), ["scipy", "liblbfgs", "lbfgs", "tr-lbfgs", "auto"]
    parser.add_argument("--n", type=int, default=160_000, help="default: %(default)s")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="problems")
    parser.add_argument("--solvers", nargs="+", choices=RUNNERS, default=default)
    parser.add_argument("--repeats", type=int, default=3, help="default: %(default)s")
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    rows = [
        _row(problems.get(name, args.n), args.solvers, args.repeats)
        for name in tqdm(args.only, disable=None)
    ]
    print("Seconds and evaluations; ✗ marks a run that did not reach the accuracy.\n")
    print(markdown(["Problem", *args.solvers, "scipy ÷ auto", "Spread of f"], rows))


if __name__ == "__main__":
    main()
