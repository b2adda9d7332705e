import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import assert_close, long_sizes, memories, random_walk, seeds

from secant._core.bfgs_model import BfgsModel
from secant._core.h0 import FittedDiagonal

pytestmark = pytest.mark.usefixtures("isa")
step_counts = st.integers(1, 30)


def assert_gram_is_that_of(pairs, g, history, *, whole, tolerance=1e-12):
    s, y = (np.array(rows) for rows in zip(*pairs, strict=True))
    k = len(pairs)
    sy, ss, yy = history.short_arrays()["gram"][:, :k, :k]
    _, _, sg, yg = history.short_arrays()["per_pair"][:, :k]
    found = [(np.triu(sy), np.triu(s @ y.T), s, y), (sg, s @ g, s, g)]
    if whole:
        found += [(sy, s @ y.T, s, y), (ss, s @ s.T, s, s), (yy, y @ y.T, y, y), (yg, y @ g, y, g)]
    assert history.count == k
    for ours, dense, left, right in found:
        assert abs(ours - dense).max() <= tolerance * np.linalg.norm(left) * np.linalg.norm(right)


@given(seeds, long_sizes, memories, step_counts, st.booleans(), st.sampled_from([1.0, 0.4]))
def test_gram_matrices_kept_on_every_step(seed, n, memory, steps, single, y_scale):
    walk = random_walk(seed, n, memory, steps, whole_gram=True, single=single, y_scale=y_scale)
    history = walk.work.history
    assert history.complete == history.count
    assert_gram_is_that_of(
        walk.pairs, walk.g, history, whole=True, tolerance=1e-6 if single else 1e-12
    )


@given(seeds, long_sizes, memories, step_counts, st.integers(1, 5))
def test_lazy_gram_matrices_catch_up_only_when_a_model_asks(seed, n, memory, steps, later):
    walk = random_walk(seed, n, memory, steps)
    work, pairs, g = walk.work, walk.pairs, walk.g
    assert work.history.complete == 0
    assert_gram_is_that_of(pairs, g, work.history, whole=False)
    BfgsModel(work).step(1.0, 0.1)
    assert_gram_is_that_of(pairs, g, work.history, whole=True)

    for s, y in oracles.random_pairs(np.random.default_rng(seed + 1), n, later):
        work.settle()
        pairs, g = [*pairs, (oracles.move(work, s, g + y), (g + y) - g)][-memory:], g + y
        work.remember()
    assert work.history.complete == max(len(pairs) - later, 0)
    BfgsModel(work).step(1.0, 0.1)
    assert_gram_is_that_of(pairs, g, work.history, whole=True)


@given(seeds, long_sizes, memories, step_counts, st.booleans())
def test_a_pair_mixed_with_the_one_before_has_its_rows_and_products(seed, n, memory, steps, single):
    walk = random_walk(seed, n, memory, steps, single=single)
    work, (s_old, y_old) = walk.work, walk.pairs[-1]
    [(s, y)] = oracles.random_pairs(np.random.default_rng(seed + 1), n, 1)
    work.mixes_pairs = True
    work.settle()
    s = oracles.move(work, s, walk.g + y)
    work.remember(1.5, -0.25, 0.125)
    work.settle()
    mixed = (s - 0.25 * s_old, 1.5 * (y + 0.125 * y_old))
    for stored, expected in zip(work.history.pair(work.history.count - 1), mixed, strict=True):
        assert_close(stored, expected, 1e-4 if single else 1e-10)
    pairs = [*walk.pairs, mixed][-memory:]
    assert_gram_is_that_of(
        pairs, walk.g + y, work.history, whole=False, tolerance=1e-5 if single else 1e-10
    )


@given(seeds, long_sizes, memories, step_counts)
def test_fitted_diagonal_is_the_least_squares_one(seed, n, memory, steps):
    walk = random_walk(seed, n, memory, steps, h0=FittedDiagonal(n))
    low, high = walk.work.fit_diagonal(0.0)
    expected = sum(s * y for s, y in walk.pairs) / sum(y * y for _, y in walk.pairs)
    np.testing.assert_allclose(walk.work.history.h0.diagonal, expected, rtol=1e-12)
    assert (low, high) == pytest.approx((expected.min(), expected.max()))


def test_forgotten_pairs_can_be_recalled_until_a_new_one_comes():
    walk = random_walk(0, 5, 4, 3)
    work, history = walk.work, walk.work.history
    work.settle()
    history.forget()
    assert history.count == 0
    history.recall()
    np.testing.assert_array_equal(history.pair(2)[0], walk.pairs[2][0])
    history.forget()
    oracles.move(work, 1.0, walk.g + 1)
    work.remember()
    history.recall()
    assert history.count == 1
