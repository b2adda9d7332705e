import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from secant._methods.wolfe_search import Sample, WolfeSearch, cubic_minimum


def rational(t):
    return -t / (t * t + 2), (t * t - 2) / (t * t + 2) ** 2


def quintic(t):
    t += 0.004
    return t**5 - 2 * t**4, 5 * t**4 - 8 * t**3


def search(line, t, c1, c2):
    state, trials = WolfeSearch(), 0
    state.begin(0.0, *line(0.0), t)
    while True:
        f, slope = line(state.t)
        trials += 1
        step, trial = SimpleNamespace(t=state.t), SimpleNamespace(f=f, slope=slope * state.t)
        if state.ends(step, trial, SimpleNamespace(c1=c1, c2=c2)):
            return step.t, trials


@pytest.mark.parametrize(
    ("line", "c1", "first", "trials", "step"),
    [
        (rational, 1e-3, 1e-3, 6, 1.4),
        (rational, 1e-3, 1e-1, 3, 1.4),
        (rational, 1e-3, 1e1, 1, 10),
        (rational, 1e-3, 1e3, 4, 37),
        (quintic, 0.1, 1e-3, 12, 1.6),
        (quintic, 0.1, 1e-1, 8, 1.6),
        (quintic, 0.1, 1e1, 8, 1.6),
        (quintic, 0.1, 1e3, 11, 1.6),
    ],
)
def test_counts_of_more_and_thuente_tables_1_and_2(line, c1, first, trials, step):
    assert search(line, first, c1, 0.1) == (pytest.approx(step, rel=0.05), trials)


@given(st.floats(-3, 3), st.floats(0, 0.9), st.floats(1, 20), st.sampled_from([0.9, 0.1, 0.01]))
def test_the_step_meets_the_strong_wolfe_conditions(log_first, ripple, frequency, c2):
    def line(t):
        f = (t - 2) ** 2 + ripple * math.sin(frequency * t) / frequency
        return f, 2 * (t - 2) + ripple * math.cos(frequency * t)

    t, _ = search(line, 10**log_first, 1e-4, c2)
    (f0, slope0), (f, slope) = line(0), line(t)
    assert f <= f0 + 1e-4 * t * slope0
    assert abs(slope) <= -c2 * slope0


def test_a_wall_before_the_minimum_ends_in_sufficient_decrease():
    t, _ = search(lambda t: (-t, -1.0) if t < 0.3 else (math.inf, math.nan), 1.0, 1e-4, 0.9)
    assert 0.1 <= t < 0.3


@given(st.floats(-2, -0.1), st.floats(0.1, 3), st.sampled_from([1e-200, 1.0, 1e200]))
def test_the_cubic_is_exact_on_a_cubic_of_any_size(a, b, size):
    def sample(t):
        return Sample(t, size * (t**3 / 3 - t), size * (t * t - 1))

    assert cubic_minimum(sample(a), sample(b)) == pytest.approx(1)
    assert cubic_minimum(sample(b), sample(a)) == pytest.approx(1)
