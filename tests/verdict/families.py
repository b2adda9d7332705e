"""Problems with known minimisers, and the same problems in other origins, units and precision."""

from dataclasses import dataclass, replace

import numpy as np
from objectives import rosenbrock
from scipy.special import expit

import secant


@dataclass(frozen=True)
class Case:
    fun: object  # computes in the dtype of its argument
    x0: np.ndarray
    solution: np.ndarray
    sizes: object = 1.0
    bounds: object = None

    def error(self, x):
        """In each variable's own units."""
        return abs((x - self.solution) / self.sizes).max()

    def solve(self, x0=None, *, jac=True, **options):
        fun = self.fun if jac else lambda x: self.fun(x)[0]
        with np.errstate(all="ignore"):
            x0 = self.x0 if x0 is None else x0
            return secant.minimize(fun, x0, jac=jac, bounds=self.bounds, **options)


def _by_newton(fun, hessian, n):
    x = np.zeros(n)
    for _ in range(60):
        step = np.linalg.solve(hessian(x), fun(x)[1])
        x -= step / max(1, abs(step).max())
    return x


def _design(rng, n):
    """Correlated columns, so that no diagonal scaling solves the problem."""
    return rng.normal(size=(40 * n, n)) + rng.uniform(0, 2) * rng.normal(size=(40 * n, 1))


def least_squares(rng, n):
    a = _design(rng, n)
    b = a @ rng.normal(size=n) + rng.normal(size=len(a))

    def fun(x):
        residual = a.astype(x.dtype) @ x - b.astype(x.dtype)
        return residual @ residual / 2, a.astype(x.dtype).T @ residual

    return Case(fun, rng.normal(size=n), np.linalg.lstsq(a, b, rcond=None)[0])


def logistic(rng, n):
    a = _design(rng, n)
    a *= np.sign(a @ rng.normal(size=n) / n + rng.logistic(size=len(a)))[:, None]

    def fun(x):
        margins = a.astype(x.dtype) @ x
        return np.logaddexp(0, -margins).mean(), -expit(-margins) @ a.astype(x.dtype) / len(a)

    def hessian(x):
        return a.T * (expit(a @ x) * expit(-a @ x)) @ a / len(a)

    return Case(fun, np.zeros(n), _by_newton(fun, hessian, n))


def poisson(rng, n):
    a = _design(rng, n) / np.sqrt(n)
    counts = rng.poisson(np.exp(a @ rng.uniform(-0.5, 0.5, n)))

    def fun(x):
        z, y = a.astype(x.dtype) @ x, counts.astype(x.dtype)
        return (np.exp(z) - y * z).sum(), (np.exp(z) - y) @ a.astype(x.dtype)

    return Case(fun, rng.uniform(-1, 1, n), _by_newton(fun, lambda x: a.T * np.exp(a @ x) @ a, n))


def quadratic(rng, n):
    rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
    hessian, solution = rotation * np.logspace(0, 3, n) @ rotation.T, rng.normal(size=n)

    def fun(x):
        gap = x - solution.astype(x.dtype)
        g = hessian.astype(x.dtype) @ gap
        return gap @ g / 2, g

    return Case(fun, rng.normal(size=n), solution)


def separable(rng, n):
    solution = rng.normal(size=n)

    def fun(x):
        gap = x - solution.astype(x.dtype)
        return np.cosh(gap).sum(), np.sinh(gap)

    return Case(fun, rng.normal(size=n), solution)


def valley(rng, n):
    n = min(n, 3)  # with more variables it has a second minimum

    def fun(x):
        f, g = rosenbrock(x)
        return x.dtype.type(f), g

    return Case(fun, rng.uniform(-1.5, 1.5, n), np.ones(n))


FITS = least_squares, logistic, poisson
FAMILIES = (*FITS, quadratic, separable, valley)


def rounded(case, *, widened):
    """Computed in single precision, and perhaps handed over as doubles that hide it."""

    def fun(x):
        f, g = case.fun(x.astype(np.float32))
        return (float(f) / 3, g.astype(float) / 3) if widened else (f, g)

    return replace(case, fun=fun)


def boxed(case, rng):
    """Inside bounds that hold the start, and that the minimiser does not touch."""
    low, high = np.minimum(case.x0, case.solution), np.maximum(case.x0, case.solution)
    margins = rng.uniform(0.1, 2, (2, low.size))
    return replace(case, bounds=secant.Bounds(low - margins[0], high + margins[1]))


def moved(case, *, sizes=1.0, origin=0.0, factor=1.0, offset=0.0):
    def fun(x):
        f, g = case.fun((x - origin) / sizes)
        return factor * f + offset, factor * g / sizes

    def place(x):
        return origin + sizes * x

    bounds = case.bounds and secant.Bounds(place(case.bounds.lb), place(case.bounds.ub))
    return Case(fun, place(case.x0), place(case.solution), sizes, bounds)
