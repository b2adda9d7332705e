"""What a result offers."""

import pickle

import numpy as np
import pytest
from objectives import ROSENBROCK_START, finish, quadratic, rosenbrock, solve
from scipy.sparse.linalg import aslinearoperator

import secant


def test_a_mid_run_hess_inv_raises_once_stale():
    optimizer = secant.Optimizer(np.zeros(20))
    for _ in range(5):
        optimizer.tell(*quadratic(optimizer.ask()))
    early = optimizer.result
    assert early.jac @ (early.hess_inv @ early.jac) > 0
    finish(optimizer, quadratic)
    for stale in (early, pickle.loads(pickle.dumps(early))):
        with pytest.raises(RuntimeError, match="stale"):
            stale.hess_inv @ early.jac


def test_hess_inv_is_an_operator_and_survives_pickling():
    result = solve(quadratic, np.zeros(20), memory=7)
    h, v = result.hess_inv, np.arange(40.0).reshape(20, 2)
    dense = h.todense()
    np.testing.assert_allclose(h @ v, dense @ v, atol=1e-10)
    np.testing.assert_allclose(v.T @ h, v.T @ dense, atol=1e-10)
    np.testing.assert_array_equal(aslinearoperator(h) @ v[:, 0], h.matvec(v[:, 0]))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).hess_inv.todense(), dense)
    with pytest.raises(ValueError, match="v has 3 elements"):
        h @ np.ones(3)


def test_a_result_prints_briefly():
    text = repr(solve(quadratic, np.zeros(20)))
    assert "status: CONVERGED" in text
    assert "within the target of 1e-05" in text
    assert len(text.splitlines()) <= 12


def test_hess_inv_is_whole_after_an_exception_from_the_last_callback(method):
    options = {"method": method, "memory": 3, "gtol": 1e-5}
    expected = solve(rosenbrock, ROSENBROCK_START, **options)

    def callback(snapshot):
        if snapshot.nit == expected.nit:
            raise ZeroDivisionError

    optimizer = secant.Optimizer(ROSENBROCK_START, callback=callback, **options)
    with pytest.raises(ZeroDivisionError):
        finish(optimizer, rosenbrock)
    assert optimizer.done
    np.testing.assert_array_equal(optimizer.result.hess_inv.todense(), expected.hess_inv.todense())
