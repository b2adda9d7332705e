import io
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from objectives import ROSENBROCK_START, rosenbrock, solve

import secant


@pytest.fixture(autouse=True)
def _headless(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(pyplot, "show", lambda *_, **__: pytest.fail("the figure was shown"))
    yield
    pyplot.close("all")


def draw(*results):
    """Rendering brings out matplotlib's warnings, which are errors here."""
    figure = secant.plot(*results)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_one_result_shows_its_trace():
    result = solve(rosenbrock, ROSENBROCK_START, method="lbfgs")
    left, right = draw(result).axes
    trace = result.trace
    assert left.get_yscale() == right.get_yscale() == "log"
    np.testing.assert_array_equal(left.lines[0].get_ydata()[:-1], trace.fun[:-1] - result.fun)
    np.testing.assert_array_equal(right.lines[0].get_data(), [trace.nfev, trace.grad_norm])


def test_every_method_gets_its_own_colour_and_a_falling_gradient():
    figure = draw(*(solve(rosenbrock, ROSENBROCK_START, method=name) for name in secant.METHODS))
    assert legend(figure) == list(secant.METHODS)
    left, right = ([line.get_color() for line in axes.lines] for axes in figure.axes)
    assert left == right
    assert len(set(left)) == len(secant.METHODS)
    assert all((np.diff(line.get_ydata()) <= 0).all() for line in figure.axes[1].lines)


def test_repeated_methods_are_numbered_and_failures_are_named():
    results = [solve(rosenbrock, ROSENBROCK_START, max_iterations=limit) for limit in (None, 3)]
    assert legend(draw(*results)) == ["auto #1", "auto #2 (max iterations)"]


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_zero_gradient_is_in_view(start):
    result = solve(lambda x: (x @ x, 2 * x), [start], method="lbfgs")
    axes = draw(result).axes[1]
    low, high = axes.get_ylim()
    assert result.trace.grad_norm[-1] == 0
    assert low < axes.lines[0].get_ydata()[-1] < high
    assert axes.lines[0].get_marker() == "v"


def test_an_empty_trace_keeps_its_place_in_the_legend():
    empty = solve(lambda x: (np.nan, x), [1.0])
    assert legend(draw(empty)) == ["auto (not finite at start)"]
    assert legend(draw(empty, solve(rosenbrock, ROSENBROCK_START, method="lbfgs")))[1] == "lbfgs"


def test_a_long_run_does_not_squash_a_short_one():
    results = [solve(rosenbrock, ROSENBROCK_START, max_evaluations=limit) for limit in (1, 99)]
    assert draw(*results).axes[0].get_xscale() == "log"


def test_anything_but_results_is_an_error():
    with pytest.raises(TypeError, match="at least one"):
        secant.plot()
    with pytest.raises(TypeError, match=r"plot\(\*results\)"):
        secant.plot([solve(rosenbrock, ROSENBROCK_START)])


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        secant.plot(solve(rosenbrock, ROSENBROCK_START))
