"""Bad input on one of two ranks raises on both."""

import numpy as np
import pytest
from spread import LAST, Spread, comm, run_checks

import secant

SPREAD = Spread(10, 15)


def assert_all_raise(words, **mistake):
    arguments = {"x0": SPREAD.x0, "comm": comm} | (mistake if LAST else {})
    with pytest.raises((TypeError, ValueError), match=words):
        secant.Optimizer(**arguments)
    with pytest.raises((TypeError, ValueError), match=words):
        secant.minimize(SPREAD.fun, jac=True, **arguments)


def check_bad_arrays():
    assert_all_raise("x0 must be finite", x0=[np.nan])
    assert_all_raise("crossed", bounds=secant.Bounds(1, 0))
    assert_all_raise("l1 must be", l1=-1.0)
    assert_all_raise("must be positive", preconditioner=np.zeros(15))


def check_options_that_differ():
    for option in ({"method": "lbfgs"}, {"memory": 3}, {"gtol": 0.1}, {"max_iterations": 2}):
        assert_all_raise("the same method", **option)


def check_bad_options():
    assert_all_raise("method", method="newton")
    assert_all_raise("memory", memory=0)
    assert_all_raise("gtol", gtol=-1.0)
    assert_all_raise("threads", threads=0)
    assert_all_raise("callback", callback=3)


def check_bad_options_on_load():
    secant.Optimizer(SPREAD.x0, comm=comm).save("run.npz")
    for mistake in ({"gtol": -1.0}, {"shape": -1}, {"max_iterations": 2}):
        with pytest.raises(ValueError, match=r"must be|the same"):
            secant.Optimizer.load("run.npz", comm=comm, **(mistake if LAST else {}))


def check_a_gradient_of_the_wrong_length():
    def fun(x):
        f, g = SPREAD.fun(x)
        return f, g[:-1] if LAST else g

    with pytest.raises(ValueError, match="gradient has shape"):
        SPREAD.minimize(fun)


run_checks(globals())
