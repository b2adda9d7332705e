import pickle

import numpy as np
import pytest
from objectives import WEIGHTS, Recorder, rotated, solve

import secant

# Powers of two, so that the change of variables is exact.
SIZES = 2.0 ** np.random.default_rng(0).integers(-30, 30, 20)


def stretched(x):
    f, g = rotated(x / SIZES)
    return f, g / SIZES


def assert_same_path(plain_options, options):
    plain, other = Recorder(rotated), Recorder(stretched)
    limits = {"max_evaluations": 15, "gtol": 0}
    expected = solve(plain, np.full(20, 0.25), **limits, **plain_options)
    result = solve(other, 0.25 * SIZES, x_scale=SIZES, **limits, **options)
    np.testing.assert_allclose(other.points / SIZES, plain.points, atol=1e-8)
    np.testing.assert_array_equal(result.jac, stretched(result.x)[1])
    for inverse in (result.hess_inv, pickle.loads(pickle.dumps(result.hess_inv))):
        dense = inverse.todense() / np.outer(SIZES, SIZES)
        np.testing.assert_allclose(dense, expected.hess_inv.todense(), atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_it_is_a_change_of_variables(method, dtype):
    options = {"method": method, "history_dtype": dtype}
    assert_same_path(options, options)


def test_with_bounds_and_l1():
    box = secant.Bounds(-SIZES, 0.9 * SIZES)
    assert_same_path(
        {"bounds": secant.Bounds(-1, 0.9), "l1": 50.0}, {"bounds": box, "l1": 50 / SIZES}
    )


@pytest.mark.parametrize("form", [lambda d: d, np.diag])
def test_a_preconditioner_stays_in_the_callers_units(form):
    diagonal = WEIGHTS**-0.25
    assert_same_path(
        {"preconditioner": form(diagonal)}, {"preconditioner": form(diagonal * SIZES**2)}
    )


@pytest.mark.parametrize("jac", [True, None])
def test_every_method_solves_with_it(method, jac):
    sizes = np.array([3e7, 1e-9, 0.7])

    def fun(x):
        gap = x / sizes - 1
        f = np.cosh(gap).sum() + gap.sum() ** 2
        return (f, (np.sinh(gap) + 2 * gap.sum()) / sizes) if jac else f

    result = secant.minimize(fun, np.zeros(3), jac=jac, method=method, x_scale=sizes)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, sizes, rtol=1e-5)


def test_gtol_max_step_and_the_trace_stay_in_the_callers_units(method):
    seen, sizes = [], np.full(20, 1e-3)
    options = {"method": method, "x_scale": sizes, "memory": 20, "callback": seen.append}
    result = solve(rotated, np.zeros(20), gtol=1e-2, max_step=0.2, **options)
    assert abs(result.jac).max() == result.trace.grad_norm[-1] <= 1e-2 < result.trace.grad_norm[-2]
    steps = np.linalg.norm(np.diff([np.zeros(20), *(s.x for s in seen)], axis=0), axis=1)
    np.testing.assert_allclose(result.trace.step_norm[1:], steps)
    assert steps.max() <= 0.2 * (1 + 1e-12)


@pytest.mark.parametrize(("first", "second"), [(None, 3.0), (3.0, None), (3.0, 0.1), (3.0, 3.0)])
def test_a_warm_start_may_come_from_other_units(first, second):
    options = {"method": "lbfgs", "memory": 4}
    earlier = solve(rotated, np.zeros(20), x_scale=first, max_iterations=9, **options)
    later = solve(
        rotated, earlier.x, x_scale=second, warm_start=earlier, max_iterations=0, **options
    )
    np.testing.assert_allclose(later.hess_inv.todense(), earlier.hess_inv.todense(), atol=1e-12)


def test_a_warm_start_keeps_the_units_that_were_measured():
    cold = solve(stretched, 0.25 * SIZES)
    warm = solve(stretched, 0.5 * SIZES, warm_start=cold)
    assert warm.success
    assert warm.nfev < cold.nfev
    np.testing.assert_allclose(warm.x / SIZES, 1, atol=1e-4)


def test_a_checkpoint_of_other_sizes_is_refused(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "max_iterations": 3}
    solve(stretched, 0.25 * SIZES, x_scale=SIZES, **options)
    with pytest.raises(ValueError, match=r"its x_scale \(units, at index 0\)"):
        solve(stretched, 0.25 * SIZES, x_scale=2 * SIZES, **options)


@pytest.mark.parametrize(
    ("x_scale", "message"),
    [
        ([1, 0], "x_scale must be positive and finite, but is 0.0 at index 1"),
        ([np.nan, 1], "but is nan at index 0"),
        ([1, 2, 3], r"x_scale has shape \(3,\)"),
        ("jac", "leave it out to have them measured"),
    ],
)
def test_bad_sizes_are_named(x_scale, message):
    with pytest.raises(ValueError, match=message):
        secant.Optimizer([1.0, 1.0], x_scale=x_scale)
