"""The objectives agree with known values, and their gradients with differences."""

import dataclasses
import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.optimize

from secant import problems
from secant.problems import _elements, _ginzburg_landau

GRID_FACTORIES = {
    "EPT": problems.ept,
    "PJB": problems.pjb,
    "MSA": problems.msa,
    "ODC": problems.odc,
    "SSC": partial(problems.ssc, lam=3.0),
    "GL2": partial(problems.gl2, nv=3),
}
CLASSIC = ["penalty1", "trigonometric", "rosenbrock", "powell", "engvl1"]
MINPACK = [*GRID_FACTORIES, "EPT-bounded", "PJB-bounded"]
# f at the start and at the minimiser, n = 2,500.
CHECK_VALUES = [
    pytest.param(problems.get("EPT", 2500), -0.3332051775, -0.4387547725, id="EPT"),
    pytest.param(problems.get("PJB", 2500), 16.46157419, -0.2826370558, id="PJB"),
    pytest.param(problems.get("MSA", 2500), 1.518308481, 1.421227496, id="MSA"),
    pytest.param(problems.get("ODC", 2500), 0.04808237011, -0.01135947434, id="ODC"),
    pytest.param(problems.get("SSC", 2500), -0.4366410809, -1.018464529, id="SSC"),
    pytest.param(problems.ssc(50, 50, lam=5), -4.746602808, -5.610847890, id="SSC-5"),
    pytest.param(problems.get("GL2", 2500), 20.69444802, 16.22957631, id="GL2"),
]


def near_start(problem, seed=0):
    return problem.x0 + 0.05 * np.random.default_rng(seed).standard_normal(problem.n)


def minimum(problem):
    box = problem.bounds and scipy.optimize.Bounds(problem.bounds.lb, problem.bounds.ub)
    options = {"ftol": 0.0, "gtol": 1e-8}
    return scipy.optimize.minimize(
        problem.fun, problem.x0, jac=True, method="L-BFGS-B", bounds=box, options=options
    ).fun


def assert_gradient_matches_differences(problem, x):
    h = 1e-6
    differences = [
        (problem.fun(x + step)[0] - problem.fun(x - step)[0]) / (2 * h)
        for step in h * np.eye(problem.n)
    ]
    g = problem.fun(x)[1]
    np.testing.assert_allclose(g, differences, rtol=0, atol=1e-7 * max(abs(g).max(), 0.1))


@pytest.mark.parametrize(("problem", "start", "lowest"), CHECK_VALUES)
def test_minpack_starts_and_minima_match_the_check_values(problem, start, lowest):
    assert problem.fun(problem.x0)[0] == pytest.approx(start, rel=1e-9)
    assert minimum(problem) == pytest.approx(lowest, rel=1e-8)


@pytest.mark.parametrize(("name", "lowest"), [("EPT-bounded", -0.41839), ("PJB-bounded", -0.18057)])
def test_bounded_problems_start_feasible_and_have_the_known_minima(name, lowest):
    problem = problems.get(name, 98 * 98)
    assert np.all((problem.bounds.lb <= problem.x0) & (problem.x0 <= problem.bounds.ub))
    assert minimum(problem) == pytest.approx(lowest, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("penalty1", 14 + 1e-3 * 29.75**2),
        (
            "trigonometric",
            sum(((4 + i) * (1 - math.cos(0.25)) - math.sin(0.25)) ** 2 for i in range(1, 5)),
        ),
        ("rosenbrock", 2 * 24.2),
        ("powell", 215.0),
        ("engvl1", 3 * 59.0),
    ],
)
def test_classic_starts_match_their_formulas(name, start):
    problem = problems.get(name, 4)
    assert problem.fun(problem.x0)[0] == pytest.approx(start, rel=1e-12)


@pytest.mark.parametrize("shape", [(7, 4), (3, 8), (1, 5), (5, 1), (1, 1)])
@pytest.mark.parametrize("name", GRID_FACTORIES)
def test_minpack_gradients_match_differences_on_oblong_grids(name, shape):
    problem = GRID_FACTORIES[name](*shape)
    assert_gradient_matches_differences(problem, near_start(problem))


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_gradients_match_differences(name):
    problem = problems.get(name, 12)
    assert_gradient_matches_differences(problem, near_start(problem))


@pytest.mark.parametrize("name", ["EPT", "ODC", "SSC"])
def test_symmetric_problems_keep_their_value_on_the_transposed_grid(name):
    tall, wide = GRID_FACTORIES[name](9, 4), GRID_FACTORIES[name](4, 9)
    x = near_start(tall)
    assert wide.fun(x.reshape(9, 4).T.ravel())[0] == pytest.approx(tall.fun(x)[0], rel=1e-13)


@pytest.mark.parametrize("points", [1, 50])
@pytest.mark.parametrize("name", GRID_FACTORIES)
def test_cutting_the_grid_into_strips_changes_only_rounding(name, points, monkeypatch):
    problem = GRID_FACTORIES[name](13, 6)
    x = near_start(problem)
    f, g = problem.fun(x)
    for module in (_elements, _ginzburg_landau):
        monkeypatch.setattr(module, "STRIP_POINTS", points)
    f_strips, g_strips = problem.fun(x)
    assert f_strips == pytest.approx(f, rel=1e-13)
    np.testing.assert_allclose(g_strips, g, rtol=0, atol=1e-13 * abs(g).max())


@pytest.mark.parametrize("n", [1, 100, 30_000])
@pytest.mark.parametrize("name", problems.NAMES)
def test_value_has_the_bits_of_fun_and_leaves_x_alone(name, n):
    problem = problems.get(name, n)
    for x in (problem.x0, near_start(problem), np.repeat(near_start(problem, 1), 2)[::2]):
        x.flags.writeable = False
        f = problem.value(x)
        assert type(f) is float
        assert f.hex() == problem.fun(x)[0].hex()


@pytest.mark.parametrize("points", [1, 50])
@pytest.mark.parametrize("shape", [(13, 6), (3, 8), (1, 5), (5, 1)])
@pytest.mark.parametrize("name", GRID_FACTORIES)
def test_value_has_the_bits_of_fun_on_any_grid_and_strips(name, shape, points, monkeypatch):
    for module in (_elements, _ginzburg_landau):
        monkeypatch.setattr(module, "STRIP_POINTS", points)
    problem = GRID_FACTORIES[name](*shape)
    for x in (near_start(problem, seed) for seed in range(5)):
        assert problem.value(x).hex() == problem.fun(x)[0].hex()


@pytest.mark.parametrize("bad", [1e200, math.inf, math.nan])
@pytest.mark.parametrize("name", MINPACK)
def test_value_follows_fun_out_of_range(name, bad):
    problem = problems.get(name, 100)
    x = near_start(problem)
    x[17] = bad
    with np.errstate(all="ignore"):
        np.testing.assert_equal(problem.value(x), problem.fun(x)[0])


@pytest.mark.parametrize("name", MINPACK)
def test_minpack_values_never_hold_a_gradient(name):
    problem = problems.get(name, 500_000)
    tracemalloc.start()
    try:
        problem.value(problem.x0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < problem.x0.nbytes / 2


def test_value_follows_a_fun_that_the_user_gives():
    def fun(x):
        return float(x @ x), 2 * x

    fun.value = "an attribute of the user's own"
    built = problems.Problem("bowl", np.ones(4), fun, None)
    replaced = dataclasses.replace(problems.get("EPT", 4), fun=fun)
    assert built.value(np.ones(4)) == replaced.value(np.ones(4)) == 4.0


@pytest.mark.parametrize("name", problems.NAMES)
def test_value_pickles(name):
    problem = problems.get(name, 36)
    assert pickle.loads(pickle.dumps(problem.value))(problem.x0) == problem.value(problem.x0)


@pytest.mark.parametrize("name", problems.NAMES)
def test_threads_can_share_an_objective(name):
    problem = problems.get(name, 30_000)
    points = [near_start(problem, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(problem.fun, points))
        assert list(pool.map(problem.value, points)) == [f for f, _ in results]
    for x, (f, g) in zip(points, results, strict=True):
        assert f == problem.fun(x)[0]
        np.testing.assert_array_equal(g, problem.fun(x)[1])


@pytest.mark.parametrize("name", problems.NAMES)
def test_objectives_pickle_and_accept_a_read_only_strided_x(name):
    problem = problems.get(name, 36)
    x = np.repeat(problem.x0, 2)[::2]
    x.flags.writeable = False
    f, g = pickle.loads(pickle.dumps(problem.fun))(x)
    assert type(f) is float
    assert f == pytest.approx(problem.fun(problem.x0)[0], rel=1e-14)
    assert (g.shape, g.dtype) == ((problem.n,), np.float64)
