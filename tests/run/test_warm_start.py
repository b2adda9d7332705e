"""Warm starts from another kind of run. The contract suite has those from the same kind."""

import numpy as np
import pytest
from objectives import WEIGHTS, quadratic, scaled, solve

import secant

OPTIONS = {"memory": 4, "max_iterations": 15}
SOURCES = {
    **{method: {"method": method} for method in secant.METHODS},
    "M4": {"method": secant.LBFGS(scaling="M4")},
    "diagonal": {"preconditioner": 1e9 * WEIGHTS**-0.5},
    "operator": {"preconditioner": lambda v: 1e-9 * v * WEIGHTS**-0.5},
    "bounded": {"bounds": secant.Bounds(0, np.linspace(0.5, 2, 20))},
}


@pytest.mark.parametrize("source", SOURCES)
def test_any_run_can_start_any_method(source, method):
    first = solve(quadratic, np.zeros(20), **OPTIONS, **SOURCES[source])
    result = solve(quadratic, first.x, method=method, memory=20, warm_start=first)
    assert result.success


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("p", [None, 1e9 * WEIGHTS**-0.8])
def test_the_scale_is_fitted_to_the_new_runs_preconditioner(source, p):
    fun = scaled(quadratic, 1e6)
    first = solve(fun, np.zeros(20), **OPTIONS, **SOURCES[source])
    options = {"method": "lbfgs", "preconditioner": p, "memory": 1, "max_iterations": 0}
    history = solve(fun, first.x, warm_start=first, **options).hess_inv._history
    s, y = history.pair(0)
    assert history.h0.gamma == pytest.approx(s @ y / (y @ (y if p is None else p * y)), rel=1e-6)


def test_a_single_precision_history_starts_only_its_like():
    single = {"history_dtype": np.float32, "memory": 30}
    first = solve(quadratic, np.zeros(20), **single)
    warm, cold = (solve(quadratic, first.x + 0.1, warm_start=w, **single) for w in (first, None))
    assert warm.success
    assert warm.nfev < cold.nfev
    with pytest.raises(ValueError, match="another history_dtype"):
        solve(quadratic, first.x, warm_start=first)
