import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, long_sizes, memories, random_walk, seeds, sizes, step_counts

from secant._core.h0 import H0, GivenDiagonal, GivenOperator

pytestmark = pytest.mark.usefixtures("isa")


@given(seeds, sizes, memories, step_counts, st.booleans())
def test_direction_is_that_of_the_dense_update(seed, n, memory, steps, diagonal):
    own, h0 = GivenDiagonal(n) if diagonal else H0(), np.ones(n)
    if diagonal:
        own.diagonal[:] = h0 = np.linspace(0.5, 2, n)
    walk = random_walk(seed, n, memory, steps, h0=own)
    own.rescale(0.7)
    walk.work.newton_step(1.0)
    assert_close(walk.step(), -oracles.inverse_bfgs(walk.pairs, np.diag(0.7 * h0)) @ walk.g, 1e-9)


@given(seeds, long_sizes, memories, step_counts, st.booleans())
def test_direction_and_trial_across_blocks_and_chunks(seed, n, memory, steps, single):
    walk = random_walk(seed, n, memory, steps, single=single)
    work = walk.work
    work.newton_step(0.5)
    d = -oracles.two_loop(walk.pairs, 1.0, walk.g)
    assert_close(walk.step(), d, 1e-4 if single else 1e-9)
    s = work.x_trial - work.x
    assert_close(s, 0.5 * walk.step(), 1e-9)
    np.testing.assert_array_equal(work.hand_out(), work.x_trial)
    assert work.step.slope == pytest.approx(walk.g @ s)
    assert work.step.length == pytest.approx(np.linalg.norm(s))
    assert work.point.g_max == abs(walk.g).max()
    assert work.point.g_norm == pytest.approx(np.linalg.norm(walk.g))


@given(seeds, sizes, memories, step_counts)
def test_an_operator_serves_as_h0(seed, n, memory, steps):
    root = np.random.default_rng(seed).normal(size=(n, n))
    h0 = root @ root.T + np.eye(n)
    walk = random_walk(seed, n, memory, steps, h0=GivenOperator(h0.__matmul__))
    walk.work.history.h0.rescale(0.3)
    walk.work.newton_step(1.0)
    assert_close(walk.step(), -oracles.inverse_bfgs(walk.pairs, 0.3 * h0) @ walk.g, 1e-9)


@given(seeds, sizes, memories, step_counts)
def test_pairs_without_curvature_are_left_out(seed, n, memory, steps):
    walk = random_walk(seed, n, memory, steps, definite=False)
    walk.work.newton_step(1.0)
    curved = [(s, y) for s, y in walk.pairs if s @ y > 0]
    assert_close(walk.step(), -oracles.inverse_bfgs(curved, np.eye(n)) @ walk.g, 1e-6)


@pytest.mark.parametrize(("s_size", "y_size"), [(1e-60, 1e-70), (1e60, 1e100), (1e-50, 1e50)])
def test_single_precision_rows_hold_values_beyond_its_range(s_size, y_size):
    rng = np.random.default_rng(0)
    pairs = [(s_size * s, y_size * y) for s, y in oracles.random_pairs(rng, 20, 6)]
    walk = oracles.walk(pairs, y_size * rng.normal(size=20), 4, single=True)
    walk.work.history.h0.rescale(gamma := s_size / y_size)
    walk.work.newton_step(1.0)
    assert_close(walk.step(), -oracles.two_loop(walk.pairs, gamma, walk.g), 1e-5)
