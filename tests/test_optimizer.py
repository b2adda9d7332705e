"""Ask/tell, and what a result offers."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from objectives import ROSENBROCK_START, assert_identical, finish, quadratic, rosenbrock, solve
from scipy.sparse.linalg import aslinearoperator

import secant
from secant import Status


def test_calls_out_of_order_are_errors():
    optimizer = secant.Optimizer(ROSENBROCK_START, max_iterations=1)
    with pytest.raises(RuntimeError, match="call ask first"):
        optimizer.tell(1.0, np.ones(2))
    optimizer.tell(*rosenbrock(optimizer.ask()))
    with pytest.raises(RuntimeError, match="call ask first"):
        optimizer.tell(1.0, np.ones(2))
    finish(optimizer, rosenbrock)
    with pytest.raises(RuntimeError, match=r"has ended \(MAX_ITERATIONS"):
        optimizer.ask()


def test_asking_again_reading_the_result_and_failed_tells_change_nothing(method):
    optimizer = secant.Optimizer(ROSENBROCK_START, method=method)
    assert "before the first evaluation" in optimizer.result.message
    while not optimizer.done:
        optimizer.ask()[:] = np.nan
        optimizer.result.x[:] = np.nan
        assert optimizer.result.status is Status.RUNNING
        f, g = rosenbrock(optimizer.ask())
        with pytest.raises(ValueError, match="one number"):
            optimizer.tell(g, g)
        optimizer.tell(f, lambda g=g: g)
    assert_identical(optimizer.result, solve(rosenbrock, ROSENBROCK_START, method=method))


def test_a_run_goes_on_after_an_exception_from_its_callback(method):
    def callback(snapshot):
        if snapshot.nit == 4:
            raise OSError

    optimizer = secant.Optimizer(ROSENBROCK_START, method=method, callback=callback)
    with pytest.raises(OSError):  # noqa: PT011
        finish(optimizer, rosenbrock)
    expected = solve(rosenbrock, ROSENBROCK_START, method=method)
    assert_identical(finish(optimizer, rosenbrock), expected)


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


def test_progress_is_plain_lines_in_a_log(capsys):
    result = solve(quadratic, np.zeros(20), progress=True)
    out, err = capsys.readouterr()
    assert (out, "\r" in err) == ("", False)
    assert err.startswith("auto: iteration 1 ")
    assert err.endswith(f"max |g| = {abs(result.jac).max():.2e}, {result.nfev} evaluations\n")


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress_is_a_live_line_on_a_terminal_with_tqdm(capsys, monkeypatch, has_tqdm):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    result = solve(quadratic, np.zeros(20), progress=True)
    err = capsys.readouterr().err
    assert ("\r" in err) == has_tqdm
    assert f"iteration {result.nit} at" in err


def test_importing_secant_brings_in_no_extra():
    extras = {"scipy", "matplotlib", "tqdm", "mpi4py", "cffi", "numba"}
    code = f"import sys; from secant import *; assert not {extras!r} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_hess_inv_is_whole_after_an_exception_from_the_last_callback(method):
    expected = solve(rosenbrock, ROSENBROCK_START, method=method, memory=3)

    def callback(snapshot):
        if snapshot.nit == expected.nit:
            raise ZeroDivisionError

    optimizer = secant.Optimizer(ROSENBROCK_START, method=method, memory=3, callback=callback)
    with pytest.raises(ZeroDivisionError):
        finish(optimizer, rosenbrock)
    assert optimizer.done
    np.testing.assert_array_equal(optimizer.result.hess_inv.todense(), expected.hess_inv.todense())
