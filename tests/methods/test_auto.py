import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from objectives import Recorder, quadratic, rosenbrock, scaled, solve
from oracles import long_sizes, seeds

import secant
from secant._methods.auto import AutoMethod


@given(seeds, st.integers(-400, 400), st.booleans())
def test_scaling_f_by_a_power_of_two_changes_no_step(seed, exponent, bounded):
    x0 = np.random.default_rng(seed).normal(size=5)
    options = {
        "gtol": 0,
        "max_evaluations": 30,
        "bounds": secant.Bounds(-1, 0.9) if bounded else None,
    }
    plain, other = Recorder(rosenbrock), Recorder(scaled(rosenbrock, 2.0**exponent))
    solve(plain, x0, **options)
    solve(other, x0, **options)
    shared = min(len(plain.points), len(other.points))
    assert shared >= 3
    np.testing.assert_array_equal(other.points[:shared], plain.points[:shared])


@pytest.mark.parametrize(("n", "memory"), [(2, 100), (20_000, 100), (10**5, 20), (10**6, 10)])
def test_memory_falls_from_100_to_10_as_n_grows(n, memory):
    assert AutoMethod.default_memory(n) == memory


@pytest.mark.usefixtures("isa")
@given(seeds, long_sizes, st.integers(1, 8))
def test_the_diagonal_is_the_root_of_the_ratio_of_fading_sums(seed, n, steps):
    rng = np.random.default_rng(seed)
    work, g = oracles.new_workspace(n, 3), np.zeros(n)
    history = work.history
    history.add_moments()
    history.use_diagonal = work.weighs_pairs = True
    a = b = 0.0
    for s, y in oracles.random_pairs(rng, n, steps):
        old, g = history.diagonal.copy(), g + y
        s = oracles.move(work, s, g)
        gain = np.log((s @ s) * (y @ y) / (s @ (s / old)) / (y @ (old * y)))
        assert work.diagonal_gain == pytest.approx(gain, abs=1e-9)
        work.remember()
        history.gamma = work.pair_gamma
        work.adapt_diagonal(5, 1e-30, 1.5, n)
        work.settle()
        a, b = 0.8 * a + s * s / (s @ y), 0.8 * b + y * y / (s @ y)
        e = np.sqrt(a / b)
        h0 = 1.5 * (s @ y) / (y @ (e * y)) * e
        np.testing.assert_allclose(history.gamma * history.diagonal, h0, rtol=1e-5)


@pytest.mark.usefixtures("isa")
@given(seeds, oracles.sizes, oracles.memories, st.integers(1, 15))
def test_a_rejected_trials_pair_gives_the_dense_direction_at_the_old_point(seed, n, memory, steps):
    walk = oracles.random_walk(seed, n, memory, steps)
    work = walk.work
    work.newton_step(1.0)
    s = work.x_trial - work.x
    y = np.linspace(1, 2, n) * s
    work.measure(1.0, walk.g + y)
    work.remember()
    work.newton_step(1.0)
    h = oracles.inverse_bfgs([*walk.pairs, (s, y)][-memory:], np.eye(n))
    oracles.assert_close(walk.step(), -h @ walk.g, 1e-8)


def test_on_a_quadratic_the_stored_steps_are_conjugate_to_their_neighbours():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    hessian = basis * np.logspace(0, 2, 30) @ basis.T
    result = solve(lambda x: (x @ hessian @ x / 2, hessian @ x), np.ones(30), max_iterations=12)
    history = result.hess_inv._history
    s = np.array([history.pair(i)[0] for i in range(history.count)])
    products = s @ hessian @ s.T
    cosines = np.diag(products, 1) / np.sqrt(np.diag(products)[1:] * np.diag(products)[:-1])
    assert len(cosines) >= 10
    assert abs(cosines).max() < 1e-8


def test_the_diagonal_undoes_bad_scaling():
    assert solve(quadratic, np.zeros(20), memory=5).nfev < 40
    assert solve(quadratic, np.zeros(20), memory=5, method="lbfgs").nfev > 400


def test_on_a_long_run_the_diagonal_settles_and_stays_in_use():
    problem = secant.problems.get("GL2", 10_000)
    optimizer = secant.Optimizer(problem.x0, memory=10, gtol=0, max_evaluations=600)
    history, in_use, changes = optimizer._run.work.history, [], []
    while not optimizer.done:
        before = history.diagonal.copy()
        optimizer.tell(*problem.fun(optimizer.ask()))
        changes.append(np.median(abs(np.log(history.diagonal / before))))
        in_use.append(history.use_diagonal)
    assert np.mean(in_use) > 0.8
    assert np.count_nonzero(np.diff(in_use)) < 100  # over 200 with one bar for coming and going
    assert np.median(changes[-100:]) < 0.02  # three times that with a window of five


def test_a_limit_never_loses_a_point_with_sufficient_decrease():
    fun = Recorder(lambda x: (-x[0] + 1e-9 * x[0] ** 2, 2e-9 * x - 1))
    result = solve(fun, 0.0, max_evaluations=2)
    assert result.x == fun.points[-1]
