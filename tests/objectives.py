"""Small objectives, and helpers that many tests share."""

import numpy as np

import secant

ROSENBROCK_START = np.array([-1.2, 1.0])
WEIGHTS = np.logspace(0, 4, 20)
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]


def rosenbrock(x):
    """The chained form; in two variables, the classic one."""
    a, b = x[:-1], x[1:]
    g = np.zeros_like(x)
    g[:-1] = -400 * a * (b - a * a) - 2 * (1 - a)
    g[1:] += 200 * (b - a * a)
    return float(np.sum(100 * (b - a * a) ** 2 + (1 - a) ** 2)), g


def quadratic(x):
    """Twenty variables, with its minimum of 0 at 1 and a condition number of 1e4."""
    return 0.5 * float(np.sum(WEIGHTS * (x - 1) ** 2)), WEIGHTS * (x - 1)


def rotated(x):
    """The same with its axes mixed, so that no diagonal scaling helps."""
    z = ROTATION @ (x - 1)
    return 0.5 * float(np.sum(WEIGHTS * z * z)), ROTATION.T @ (WEIGHTS * z)


def bowl(x):
    """Smooth, convex and well conditioned at any size and shape, with its minimum at 0."""
    weights = np.linspace(1, 5, x.size).reshape(x.shape)
    return float(np.sum(weights * x * x / 2 + x**4 / 4)), weights * x + x**3


def least_squares(seed=0, dtype=np.float64):
    """A fit whose residual does not vanish, so that f and g have rounding at the solution."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(60, 8)) * np.logspace(0, 1, 8), 10 * rng.normal(size=60)
    solution = np.linalg.lstsq(a, b, rcond=None)[0]
    a, b = a.astype(dtype), b.astype(dtype)

    def fun(x):
        residual = a @ x.astype(dtype) - b
        return residual @ residual / 2, a.T @ residual

    return fun, solution


def peak_fit(centre, width=1.0):
    """Fits the height and place of a Gaussian peak of height 2. Away from it, f is level."""
    times = centre + width * np.linspace(-5, 5, 101)
    data = 2 * np.exp(-(((times - centre) / width) ** 2) / 2)

    def fun(x):
        gap = (times - x[1]) / width
        shape = np.exp(-gap * gap / 2)
        misfit = x[0] * shape - data
        return misfit @ misfit / 2, np.array(
            [misfit @ shape, x[0] * misfit @ (shape * gap) / width]
        )

    return fun


def scaled(fun, factor=1.0, offset=0.0):
    def wrapped(x):
        f, g = fun(x)
        return factor * f + offset, factor * g

    return wrapped


class Recorder:
    """An objective that keeps every point at which it is called."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)


def solve(fun, x0, **options):
    return secant.minimize(fun, x0, jac=True, **options)


def finish(optimizer, fun):
    while not optimizer.done:
        optimizer.tell(*fun(optimizer.ask()))
    return optimizer.result


def assert_consistent(result, fun):
    f, g = fun(result.x.copy())
    assert result.fun == f
    np.testing.assert_array_equal(result.jac, g)


def assert_identical(result, other):
    for name in ("x", "fun", "jac", "nit", "nfev", "status", "trace"):
        np.testing.assert_array_equal(getattr(result, name), getattr(other, name), err_msg=name)
