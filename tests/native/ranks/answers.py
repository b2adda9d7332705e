"""Three ranks find what one process finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spread import LAST, PROBLEM, Spread, comm, run_checks, serial

import secant

UNEVEN, GAPPED = Spread(3, 14, 8), Spread(0, 25, 0)


def assert_like_serial(spread, result, expected):
    assert result.success
    assert result.fun == pytest.approx(expected.fun, rel=1e-9)
    assert_allclose(spread.whole(result.x), expected.x, atol=1e-5)
    # Only the order of summation differs, so the first steps agree to rounding.
    assert_allclose(result.trace.step_norm[:4], expected.trace.step_norm[:4], rtol=1e-5)


def check_every_method():
    for method in (*secant.METHODS, secant.LBFGS(scaling="M4")):
        assert_like_serial(UNEVEN, UNEVEN.minimize(method=method), serial(method=method))


def check_every_method_with_empty_slices():
    for method in secant.METHODS:
        assert_like_serial(GAPPED, GAPPED.minimize(method=method), serial(method=method))


def check_single_precision_history():
    options = {"history_dtype": np.float32}
    assert_like_serial(UNEVEN, UNEVEN.minimize(**options), serial(**options))


def check_bounds():
    bounds = secant.Bounds(-0.05, 0.03)
    for spread in (UNEVEN, GAPPED):
        assert_like_serial(spread, spread.minimize(bounds=bounds), serial(bounds=bounds))


def check_bounds_on_one_rank():
    lower = np.where(np.arange(PROBLEM.n) < 17, -np.inf, 0.15)
    result = UNEVEN.minimize(bounds=secant.Bounds(0.15) if LAST else None)
    assert_like_serial(UNEVEN, result, serial(bounds=secant.Bounds(lower)))
    assert (UNEVEN.whole(result.x) == lower).any()


def check_l1_on_all_ranks_and_on_one():
    for weights in (np.full(PROBLEM.n, 0.05), np.where(np.arange(PROBLEM.n) < 17, 0, 0.3)):
        mine = weights[UNEVEN.mine]
        result = UNEVEN.minimize(l1=mine if mine.any() else None)
        assert_like_serial(UNEVEN, result, serial(l1=weights))
        assert (UNEVEN.whole(result.x)[weights > 0] == 0).any()


def check_preconditioners():
    diagonal = np.linspace(1, 2, PROBLEM.n)
    for spread in (UNEVEN, GAPPED):
        mine = diagonal[spread.mine]
        for given, whole in ((mine, diagonal), (mine.__mul__, diagonal.__mul__)):
            result = spread.minimize(preconditioner=given)
            assert_like_serial(spread, result, serial(preconditioner=whole))


def check_hess_inv():
    v, options = np.cos(np.arange(PROBLEM.n)), {"method": "lbfgs", "max_iterations": 5}
    for spread in (UNEVEN, GAPPED):
        hess_inv = spread.minimize(**options).hess_inv
        assert_allclose(spread.whole(hess_inv @ v[spread.mine]), serial(**options).hess_inv @ v)
    with pytest.raises(RuntimeError, match="no dense form"):
        hess_inv.todense()


def check_a_communicator_of_one_rank():
    alone = comm.Split(comm.rank)
    assert serial(comm=alone).x.tobytes() == serial().x.tobytes()
    alone.Free()


run_checks(globals())
