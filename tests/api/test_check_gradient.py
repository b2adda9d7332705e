import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import Recorder, bowl, least_squares, quadratic, rosenbrock, scaled

import secant
from secant import problems

points = st.integers(0, 2**32 - 1).map(lambda seed: np.random.default_rng(seed).normal(size=8))


def spoiled(fun, change):
    def wrapped(x):
        f, g = fun(x)
        return f, change(g.copy())

    return wrapped


@given(points, st.sampled_from([(1, 0), (1e-100, 0), (1e200, 0), (1, 1e8)]))
def test_a_right_gradient_passes_at_any_scale(x, scale):
    assert secant.check_gradient(scaled(rosenbrock, *scale), x)


@given(points)
def test_a_right_gradient_passes_in_single_precision(x):
    assert secant.check_gradient(least_squares(dtype=np.float32)[0], x)


@pytest.mark.parametrize("x", [np.ones(4), np.zeros(4), [1e-12, 1, 0, -2], [1e6, 1e-6, 1, 1]])
def test_a_right_gradient_passes_at_awkward_points(x):
    assert secant.check_gradient(rosenbrock, x)


@given(points, st.sets(st.integers(0, 7), min_size=1, max_size=3), st.sampled_from([-1, 0, 2]))
def test_wrong_components_are_named(x, wrong, factor):
    factors = np.where(np.isin(np.arange(8), list(wrong)), factor, 1)
    check = secant.check_gradient(spoiled(bowl, factors.__mul__), x + np.sign(x))
    assert not check.ok
    assert check.wrong == tuple(sorted(wrong))
    assert f"g[{min(wrong)}] is" in str(check)


def test_a_component_that_f_does_not_depend_on_is_named():
    check = secant.check_gradient(lambda x: (x[0] ** 2, np.array([2 * x[0], 1])), [1.0, 2.0])
    assert check.wrong == (1,)


@pytest.mark.parametrize(("factor", "most"), [(1.0, 9), (1.001, 25)])
def test_a_large_problem_takes_a_handful_of_evaluations(factor, most):
    problem = problems.get("MSA", 40_000)
    fun = Recorder(spoiled(problem.fun, lambda g: factor * g))
    check = secant.check_gradient(fun, problem.x0)
    assert check.ok == (factor == 1)
    assert check.nfev == len(fun.points) <= most


def test_a_separate_jac_args_and_a_shape():
    def value(x, c):
        return c * bowl(x)[0]

    assert secant.check_gradient(value, np.ones((2, 2)), 3.0, jac=lambda x, c: c * bowl(x)[1])
    assert not secant.check_gradient(value, np.ones((2, 2)), 3.0, jac=lambda x, c: bowl(x)[1])


def test_no_verdict_is_not_a_pass():
    rng = np.random.default_rng(0)
    check = secant.check_gradient(lambda x: (1e6 * rng.normal(), quadratic(x)[1]), np.zeros(20))
    assert not check
    assert check.message.startswith("No verdict")


def test_values_that_are_not_finite():
    assert secant.check_gradient(lambda x: (1.0, [0, np.nan]), [1, 2]).wrong == (1,)
    with pytest.raises(ValueError, match="x must be a point where f is finite"):
        secant.check_gradient(lambda x: (np.inf, x), [1, 2])
