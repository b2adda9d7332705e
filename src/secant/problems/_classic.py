"""The five functions of Table 14 in Liu and Nocedal (1989)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from secant.problems._problem import Array, Problem, as_unknowns

_PENALTY_WEIGHT = 1e-3

_Formula = Callable[[Array], tuple[float, Array]]


def penalty1(n: int) -> Problem:
    """Penalty I, with the small weight on the quartic term (CUTEst's PENALTY1 differs)."""
    return _problem("penalty1", np.arange(1.0, n + 1), _penalty1)


def trigonometric(n: int) -> Problem:
    """The trigonometric function: n residuals that each depend on every unknown."""
    return _problem("trigonometric", np.full(n, 1 / n), _trigonometric)


def rosenbrock(pairs: int) -> Problem:
    """Independent copies of Rosenbrock's valley."""
    return _problem("rosenbrock", np.tile([-1.2, 1.0], pairs), _rosenbrock)


def powell(fours: int) -> Problem:
    """Independent copies of Powell's function, whose Hessian is singular at the minimiser."""
    return _problem("powell", np.tile([3.0, -1.0, 0.0, 1.0], fours), _powell)


def engvl1(links: int) -> Problem:
    """Engvall's function, chained over links + 1 unknowns."""
    return _problem("engvl1", np.full(links + 1, 2.0), _engvl1)


def _problem(name: str, x0: Array, formula: _Formula) -> Problem:
    return Problem(name, x0, partial(_evaluate, formula, x0.size))


def _evaluate(formula: _Formula, n: int, x: Array) -> tuple[float, Array]:
    return formula(as_unknowns(x, n))


def _penalty1(x: Array) -> tuple[float, Array]:
    excess = np.square(x).sum() - 0.25
    f = np.square(x - 1).sum() + _PENALTY_WEIGHT * excess**2
    return float(f), 2 * (x - 1) + 4 * _PENALTY_WEIGHT * excess * x


def _trigonometric(x: Array) -> tuple[float, Array]:
    i = np.arange(1.0, x.size + 1)
    sine = np.sin(x)
    versine = 2 * np.sin(x / 2) ** 2  # 1 − cos x would cancel, since x is about 1/n.
    r = versine.sum() + i * versine - sine
    return float(np.square(r).sum()), 2 * (r.sum() * sine + r * (i * sine - 1 + versine))


def _rosenbrock(x: Array) -> tuple[float, Array]:
    a, b = x[0::2], x[1::2]
    valley = b - a**2
    g = np.empty(x.size)
    g[0::2] = 2 * (a - 1) - 400 * a * valley
    g[1::2] = 200 * valley
    return float((100 * valley**2 + (1 - a) ** 2).sum()), g


def _powell(x: Array) -> tuple[float, Array]:
    a, b, c, d = x.reshape(-1, 4).T
    p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
    r3, s3 = r * r * r, s * s * s
    g = np.column_stack([2 * p + 40 * s3, 20 * p + 4 * r3, 10 * q - 8 * r3, -10 * q - 40 * s3])
    return float((p**2 + 5 * q**2 + r3 * r + 10 * s3 * s).sum()), g.ravel()


def _engvl1(x: Array) -> tuple[float, Array]:
    a, b = x[:-1], x[1:]
    radius_squared = a**2 + b**2
    g = np.zeros(x.size)
    g[:-1] = 4 * radius_squared * a - 4
    g[1:] += 4 * radius_squared * b
    return float((radius_squared**2 - 4 * a + 3).sum()), g
