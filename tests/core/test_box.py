import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import long_sizes, seeds

pytestmark = pytest.mark.usefixtures("isa")


def steepest_feasible_slope(x, g, lower, upper, weight):
    right = g + (weight if x >= 0 else -weight)
    left = g + (weight if x > 0 else -weight)
    if right < 0 and x < upper:
        return right
    return left if left > 0 and x > lower else 0.0


@given(seeds, long_sizes, st.booleans())
def test_a_boxed_step_is_the_masked_recursion_projected(seed, n, with_l1):
    rng = np.random.default_rng(seed)
    work = oracles.new_workspace(n, 4)
    work.add_box(with_l1)
    lower = work.lower[:] = rng.choice([-np.inf, -1.0, 0.5], n)
    upper = work.upper[:] = rng.choice([np.inf, 0.5, 1.0], n)
    weight = with_l1 * rng.choice([0.0, 0.5], n)
    if with_l1:
        work.l1[:] = weight
    work.x[:] = np.clip(rng.choice([0.0, -2, 0.7, 2], n), lower, upper)
    hessian, target = rng.uniform(0.5, 2, n), rng.normal(size=n)
    oracles.move(work, 0.0, hessian * (work.x - target))

    pairs = []
    for _ in range(4):
        x, g = work.x.copy(), work.g.copy()
        slope = np.vectorize(steepest_feasible_slope)(x, g, lower, upper, weight)
        on_wall = (x == lower) | (x == upper) | ((x == 0) & (weight > 0))
        moves = ~on_wall | (slope != 0)
        assert work.point.g_max == abs(np.clip(slope, x - upper, x - lower)).max()

        work.newton_step(1.0)
        d = -oracles.two_loop(pairs, 1.0 * moves, slope) * moves
        trial = np.clip(x + d, lower, upper)
        trial[(weight > 0) & (trial * np.where(x == 0, -slope, x) < 0)] = 0
        np.testing.assert_allclose(work.x_trial, trial, atol=1e-9)
        assert work.step.penalty == pytest.approx(weight @ abs(trial))
        assert work.step.slope == pytest.approx(slope @ (trial - x), abs=1e-9)
        cut = (abs(trial - (x + d)) > 1e-9) & (trial != x)
        if cut.any():
            assert work.step.breakpoint == pytest.approx(((trial - x)[cut] / d[cut]).min())

        s = work.x_trial - x
        work.measure(0.0, hessian * (work.x_trial - target))
        work.accept()
        if work.pair.gamma and work.step.length > 1e-6:
            work.remember()
            pairs.append((s, work.g - g))
