"""Test problems with exact gradients, at any size.

    problem = secant.problems.get("MSA", 10_000)
    result = secant.minimize(problem.fun, problem.x0, jac=True, bounds=problem.bounds)

`get` builds any of `NAMES` from a number of unknowns. The six MINPACK-2 applications (Averick,
Carter, Moré and Xue 1992) also have a function each, for oblong grids and other parameters.
`problem.value(x)` is f alone, for which those six skip the gradient's work.
"""

from secant.problems._catalogue import NAMES, get
from secant.problems._ginzburg_landau import gl2
from secant.problems._minpack import ept, msa, odc, pjb, ssc
from secant.problems._problem import Problem

__all__ = ["NAMES", "Problem", "ept", "get", "gl2", "msa", "odc", "pjb", "ssc"]
