"""Libraries that call a local minimiser, driving ours."""

import numpy as np
import pytest
from scipy.optimize import basinhopping, dual_annealing, minimize, shgo
from sklearn.datasets import make_classification
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import LogisticRegression

from bench import models
from bench.stand_in import standing_in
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


def test_shgo_finds_the_global_minimum():
    local = {"method": lbfgsb, "bounds": BOX}
    result = shgo(rastrigin, BOX, n=64, sampling_method="sobol", minimizer_kwargs=local)
    np.testing.assert_allclose(result.x, 0, atol=1e-6)
    assert len(result.xl) > 1


@pytest.mark.parametrize("seed", [0, 6])
def test_a_fit_that_is_clean_with_scipy_is_clean_with_secant_in_its_place(seed):
    pairs = [
        (models.ending(fit, "scipy"), models.ending(fit, "secant")) for _, fit in models.fits(seed)
    ]
    clean = [(theirs, ours) for theirs, ours in pairs if not theirs.complaint]
    assert len(clean) > 40
    assert [ours.complaint for _, ours in clean if ours.complaint] == []
    theirs, ours = (sum(ending.evaluations for ending in side) for side in zip(*clean, strict=True))
    assert 0 < ours <= 1.5 * theirs


def test_a_library_that_sets_a_gtol_sees_no_drift_in_its_intercepts():
    x, y = make_classification(200, 10, n_informative=6, n_classes=3, random_state=0)
    with standing_in("secant") as count:
        model = LogisticRegression(tol=1e-10, max_iter=1000).fit(x, y)
    assert count.solves == 1
    assert abs(model.intercept_.sum()) < 1e-10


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
