import numpy as np
import oracles
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_global_minimiser, memories, random_walk, seeds, sizes, step_counts

from secant._core.sr1_model import Sr1Model

pytestmark = pytest.mark.usefixtures("isa")
radii = st.floats(-3, 2).map(lambda exponent: 10**exponent)


def prepared(walk, curvature):
    model = Sr1Model(walk.work, walk.g.size)
    model.prepare(curvature, 1e-7)
    return model


@given(seeds, sizes, memories, step_counts, radii, st.booleans())
def test_step_is_the_global_minimiser_of_the_dense_model(seed, n, memory, steps, radius, definite):
    walk = random_walk(seed, n, memory, steps, definite, whole_gram=True)
    model = prepared(walk, 1.7)
    assert model.updates() == list(range(len(walk.pairs)))
    nu = model.step(radius)
    b = oracles.sr1(walk.pairs, 1.7 * np.eye(n))
    assert_global_minimiser(b, walk.g, walk.step(), nu, radius, 1e-5)


@given(
    seeds,
    st.sampled_from([3, 4, 9]),
    st.sampled_from([(-2, 0.5, 3), (-2, -2, 3), (0, 0.5, 3), (0, 0, 3), (-1, 0, 2)]),
    st.sampled_from([0, 1e-14, 1e-9, 1e-5, 1]),
    st.booleans(),
    radii,
)
def test_indefinite_singular_and_hard_cases(seed, n, eigenvalues, share, rotated, radius):
    """`share` is g's part along the lowest eigenvectors: zero is the hard case."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] if rotated else np.eye(n)
    values = np.r_[eigenvalues, np.ones(n - 3)]
    b = basis * values @ basis.T
    g = basis @ (rng.normal(size=n) * np.where(values == values.min(), share, 1))
    walk = oracles.walk([(s, b @ s) for s in basis.T[:3]], g, 5, whole_gram=True)
    nu = prepared(walk, 1.0).step(radius)
    assert_global_minimiser(b, g, walk.step(), nu, radius)


def test_a_pair_that_fails_the_finiteness_test_waits_for_a_later_place():
    first = (np.array([1.0, 0, 0]), np.array([1.0, 1, 0]))  # y − s is orthogonal to s
    second = (np.array([1.0, 1, 0]), np.array([3.0, 2, 1]))
    walk = oracles.walk([first, second], np.array([1.0, 2, 3]), 5, whole_gram=True)
    model = prepared(walk, 1.0)
    assert model.updates() == [1, 0]
    nu = model.step(0.5)
    assert_global_minimiser(oracles.sr1([second, first], np.eye(3)), walk.g, walk.step(), nu, 0.5)


@given(seeds, st.integers(1, 5))
def test_a_quadratic_is_learned_in_n_pairs_and_the_rest_are_dropped(seed, n):
    rng = np.random.default_rng(seed)
    b = np.diag(rng.uniform(2, 9, n))
    steps = rng.normal(size=(9, n))
    walk = oracles.walk([(s, b @ s) for s in steps], rng.normal(size=n), 9, whole_gram=True)
    model = prepared(walk, 1.0)
    assert model.used == n
    assert model.step(1e6) == 0
    oracles.assert_close(walk.step(), -np.linalg.solve(b, walk.g), 1e-6)


@given(seeds, memories, st.integers(1, 20), st.booleans())
def test_positive_initialisation_is_the_edge_of_definiteness(seed, memory, steps, above):
    walk = random_walk(seed, 60, memory, steps, whole_gram=True)
    s, y = (np.array(rows) for rows in zip(*walk.pairs, strict=True))
    half = np.triu(s @ y.T) if above else np.triu(y @ s.T)
    w = half + np.triu(half, 1).T
    limit = Sr1Model(walk.work, 60).definite_limit(2.0, above)
    if np.linalg.eigvalsh(w)[0] <= 0:
        assert limit == 0
        return
    largest = scipy.linalg.eigvalsh(y @ y.T if above else s @ s.T, w)[-1]
    assert limit == pytest.approx(largest if above else 1 / largest)
    b = oracles.sr1(walk.pairs, (1.1 if above else 0.9) * limit * np.eye(60))
    assert np.linalg.eigvalsh(b)[0] > 0


def test_negative_curvature_has_no_positive_initialisation():
    s = np.array([1.0, 2.0])
    walk = oracles.walk([(s, -s)], s, 3, whole_gram=True)
    assert Sr1Model(walk.work, 2).definite_limit(1.0, True) == 0
