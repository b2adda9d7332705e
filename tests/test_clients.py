"""Libraries that call a local minimiser, driving ours."""

import numpy as np
import pytest
from scipy.optimize import basinhopping, dual_annealing, minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from secant.scipy import fmin_l_bfgs_b, lbfgsb

BOX = [(-5.12, 5.12)] * 2


def rastrigin(x):
    return np.sum(x * x + 10 * (1 - np.cos(2 * np.pi * x)))


def rastrigin_gradient(x):
    return 2 * x + 20 * np.pi * np.sin(2 * np.pi * x)


@pytest.mark.parametrize(
    ("fun", "jac"), [(rastrigin, None), (lambda x: (rastrigin(x), rastrigin_gradient(x)), True)]
)
def test_basinhopping_finds_the_global_minimum(fun, jac):
    local = {"method": lbfgsb, "jac": jac, "bounds": BOX}
    result = basinhopping(fun, [2.2, -3.1], 100, stepsize=1, minimizer_kwargs=local, seed=0)
    np.testing.assert_allclose(result.x, 0, atol=1e-6)
    assert result.minimization_failures == 0


@pytest.mark.parametrize("jac", [None, rastrigin_gradient])
def test_dual_annealing_finds_the_global_minimum(jac):
    local = {"method": lbfgsb, "jac": jac, "bounds": BOX}
    result = dual_annealing(rastrigin, BOX, maxiter=200, minimizer_kwargs=local, seed=0)
    np.testing.assert_allclose(result.x, 0, atol=1e-6)
    assert result.njev > 0


def through_minimize(objective, theta, bounds):
    result = minimize(objective, theta, method=lbfgsb, jac=True, bounds=bounds)
    assert result.success, result.message
    return result.x, result.fun


def through_fmin(objective, theta, bounds):
    return fmin_l_bfgs_b(objective, theta, bounds=bounds)[:2]


@pytest.mark.parametrize("optimizer", [through_minimize, through_fmin])
def test_a_gaussian_process_learns_the_same_kernel_as_with_scipy(optimizer):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, (40, 1))
    y = np.sin(2 * x[:, 0]) + 0.1 * rng.normal(size=40)
    kernel = 1.0 * RBF(1.0) + WhiteKernel(0.1)
    ours = GaussianProcessRegressor(kernel, optimizer=optimizer).fit(x, y)
    theirs = GaussianProcessRegressor(kernel).fit(x, y)
    assert ours.log_marginal_likelihood_value_ >= theirs.log_marginal_likelihood_value_ - 1e-8
    np.testing.assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-3)
