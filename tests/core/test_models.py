import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    assert_close,
    assert_global_minimiser,
    memories,
    random_walk,
    seeds,
    sizes,
    step_counts,
)

from secant._core.bfgs_model import BfgsModel
from secant._core.regularised_model import RegularisedModel
from secant._core.unrolled_model import UnrolledModel

pytestmark = pytest.mark.usefixtures("isa")
radii = st.floats(-4, 2).map(lambda exponent: 10**exponent)


@given(seeds, sizes, memories, step_counts, radii)
def test_trust_region_step_is_optimal_for_the_dense_bfgs_matrix(seed, n, memory, steps, radius):
    walk = random_walk(seed, n, memory, steps)
    mu = BfgsModel(walk.work).step(1.7, radius)
    b = oracles.bfgs(walk.pairs, 1.7 * np.eye(n))
    assert_global_minimiser(b, walk.g, walk.step(), mu, radius)


@given(seeds, st.sampled_from([0, 1e-16, 1e-12, 1e-8, 1e-4]), st.floats(-3, 0), st.integers(0, 12))
def test_nearly_dependent_pairs_still_give_a_descent_step_on_the_boundary(
    seed, spread, log_share, log_condition
):
    rng = np.random.default_rng(seed)
    hessian, line = np.logspace(0, log_condition, 9), rng.normal(size=9)
    steps = [line * rng.normal() + spread * rng.normal(size=9) for _ in range(8)]
    walk = oracles.walk([(s, hessian * s) for s in steps], hessian * rng.normal(size=9), 8)
    s, y = walk.pairs[-1]
    curvature = y @ y / (s @ y)
    b = oracles.bfgs(walk.pairs, curvature * np.eye(9))
    radius = 0.5 * 10**log_share * np.linalg.norm(np.linalg.solve(b, walk.g))
    mu = BfgsModel(walk.work).step(curvature, radius)
    assert_global_minimiser(b, walk.g, walk.step(), mu, radius, 1e-5)


@given(seeds, sizes, memories, step_counts, radii, st.booleans())
def test_regularised_step_is_the_dense_one_on_shifted_pairs(seed, n, memory, steps, mu, definite):
    walk = random_walk(seed, n, memory, steps, definite, whole_gram=True)
    mu = mu if definite else 0.1 + mu
    RegularisedModel(walk.work).step(1.7, mu)
    shifted = [
        (s, y + (mu if s @ (y + mu * s) > 0 else mu - s @ y / (s @ s)) * s) for s, y in walk.pairs
    ]
    h = oracles.inverse_bfgs(shifted, np.eye(n) / (1.7 + mu))
    assert_close(walk.step(), -h @ walk.g, 1e-6)


@given(seeds, sizes, memories, step_counts, radii, st.sampled_from([0.3, 1e-2, 1e-6]))
def test_small_space_cg_is_steihaugs_on_the_dense_matrix(seed, n, memory, steps, radius, tolerance):
    walk = random_walk(seed, n, memory, steps, whole_gram=True, y_scale=1.3)
    model = UnrolledModel(walk.work)
    model.step(1.7, radius, tolerance)
    b = oracles.bfgs(walk.pairs, 1.7 * np.eye(n))
    s, on_boundary = oracles.steihaug(b, walk.g, radius, tolerance)
    assert_close(walk.step(), s, 1e-5)
    assert model.on_boundary == on_boundary
    assert model.predicted == pytest.approx(-walk.g @ s - s @ b @ s / 2, rel=1e-6)
