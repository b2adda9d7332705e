"""Count evaluations on MINPACK-2 as the mesh is refined, with and without a Laplacian solve."""

from __future__ import annotations

import argparse
from collections.abc import Callable

import numpy as np
import scipy.fft

import secant
from bench import report
from bench.native import Array
from secant import problems

SIDES = (50, 100, 200, 400)


def inverse_laplacian(side: int) -> Callable[[Array], Array]:
    """Solves the five-point Laplacian with zero boundary values, by sine transforms."""
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    eigenvalues = waves + waves[:, None]

    def solve(v: Array) -> Array:
        spectrum = scipy.fft.dstn(v.reshape(side, side), type=1)
        return scipy.fft.idstn(spectrum / eigenvalues, type=1).ravel()

    return solve


def evaluations(name: str, side: int, method: str, preconditioned: bool) -> str:
    problem = problems.get(name, side * side)
    preconditioner = inverse_laplacian(side) if preconditioned else None
    result = secant.minimize(
        problem.fun, problem.x0, jac=True, method=method, preconditioner=preconditioner
    )
    return str(result.nfev) if result.success else result.status.name


def main() -> None:
    argparse.ArgumentParser(
        prog="python -m bench.preconditioning", description=__doc__
    ).parse_args()
    rows = [
        [name, label, *(evaluations(name, side, method, preconditioned) for side in SIDES)]
        for name in ("EPT", "PJB", "MSA", "ODC", "SSC")
        for label, method, preconditioned in (
            ("auto, none", "auto", False),
            ("auto", "auto", True),
            ("lbfgs", "lbfgs", True),
        )
    ]
    print(report.markdown(["problem", "solver", *(f"n = {s * s:,}" for s in SIDES)], rows))


if __name__ == "__main__":
    main()
