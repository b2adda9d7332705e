"""NTR, the baseline of Yang and others 2013: the loop of "lmbfgs" on a dense BFGS matrix."""

from __future__ import annotations

import math
import time

import numpy as np
from scipy.linalg.blas import dsymv, dsyr

from bench.native import Array
from bench.papers.runs import Rule
from bench.report import Outcome
from secant import LMBFGS
from secant._methods.base import reduction_ratio
from secant.problems import Problem

_PARAMETERS = LMBFGS()


def steihaug(b: Array, g: Array, radius: float) -> tuple[Array, bool]:
    """The step for B, held in its upper triangle, and whether it lies on the boundary."""
    z, r, p = np.zeros_like(g), -g, -g
    rr = float(r @ r)
    target = _PARAMETERS.cg_tolerance**2 * rr
    for _ in range(2 * g.size):  # In exact arithmetic n steps would do.
        bp = dsymv(1.0, b, p)
        pbp, zp = float(p @ bp), float(z @ p)
        room = max(radius * radius - float(z @ z), 0.0)
        reach = room / (zp + math.sqrt(zp * zp + float(p @ p) * room))
        if not rr < reach * pbp:
            return z + reach * p, True
        z, r = z + rr / pbp * p, r - rr / pbp * bp
        previous, rr = rr, float(r @ r)
        if rr <= target:
            break
        p = r + rr / previous * p
    return z, False


def solve(problem: Problem, rule: Rule, max_evaluations: int, max_time: float) -> Outcome:
    start = time.perf_counter()
    x = problem.x0
    f, g = problem.fun(x)
    b = np.zeros((x.size, x.size), order="F")  # so that BLAS updates it in place
    np.fill_diagonal(b, np.linalg.norm(g))
    radius, evaluations, scaled = 1.0, 1, False
    while not rule(x, f, g) and evaluations < max_evaluations:
        s, on_boundary = steihaug(b, g, radius)
        trial = x + s
        if np.array_equal(trial, x) or time.perf_counter() - start > max_time:
            break
        bs = dsymv(1.0, b, s)
        trial_f, trial_g = problem.fun(trial)
        evaluations += 1
        ratio = reduction_ratio(f, trial_f, -float(g @ s + 0.5 * (s @ bs)))
        if ratio < 0.25:
            radius = 0.25 * float(np.linalg.norm(s))
        elif ratio > 0.75 and on_boundary:
            radius *= 2
        if ratio <= _PARAMETERS.eta:
            continue
        y = trial_g - g
        x, f, g = trial, trial_f, trial_g
        if (sy := s @ y) > 0:
            if not scaled:  # B₀ takes its scale from the first pair
                np.fill_diagonal(b, y @ y / sy)
                bs, scaled = y @ y / sy * s, True
            b = dsyr(-1 / (s @ bs), bs, a=b, overwrite_a=True)
            b = dsyr(1 / sy, y, a=b, overwrite_a=True)
    seconds, norm = time.perf_counter() - start, float(np.abs(g).max())
    return Outcome(x.size, rule(x, f, g), evaluations, f, norm, seconds)
