import numpy as np
import pytest
from objectives import bowl, solve

import secant
from secant._core.sweeper import instruction_sets

START = np.cos(np.arange(30_001))


def test_every_instruction_set_gives_the_same_answer_to_rounding(monkeypatch):
    points = []
    for name in instruction_sets():
        monkeypatch.setenv("SECANT_ISA", name)
        points.append(solve(bowl, START[:3001], max_iterations=6).x)
    for point in points:
        np.testing.assert_allclose(point, points[0], atol=1e-10)
    # Sums of another width round differently, which shows that the variable took effect.
    assert len({point.tobytes() for point in points}) == len(points)


def test_an_instruction_set_that_the_cpu_lacks_is_an_error(monkeypatch):
    monkeypatch.setenv("SECANT_ISA", "avx4096")
    with pytest.raises(ValueError, match=r"SECANT_ISA must be one of 'baseline'"):
        solve(bowl, [1.0])


def assert_the_streaming_kernels_agree(**options):
    """The kernels follow the history's size, and room that no pair fills changes nothing else."""
    weights = np.logspace(0, 3, START.size)

    def fun(x):
        return weights @ (x - 1) ** 2 / 2 + np.sum(x**4) / 4, weights * (x - 1) + x**3

    cached, streaming, past_cache = (
        solve(fun, START, memory=memory, max_evaluations=15, **options) for memory in (15, 50, 300)
    )
    single = "history_dtype" in options
    for other in (streaming, past_cache):
        assert other.nit == cached.nit
        np.testing.assert_allclose(other.x, cached.x, atol=1e-4 if single else 1e-7)
        np.testing.assert_allclose(other.jac, fun(other.x)[1], rtol=1e-14)
        assert (other.x != cached.x).any()  # their sums round differently, so they did run


@pytest.mark.usefixtures("isa")
def test_the_streaming_kernels_agree_with_those_that_the_oracles_check(method):
    assert_the_streaming_kernels_agree(method=method)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("box", [{}, {"bounds": secant.Bounds(-0.5, 0.9)}, {"l1": 5.0}])
@pytest.mark.parametrize("history", [{}, {"history_dtype": np.float32}])
def test_so_they_do_in_a_box_and_in_single_precision(box, history):
    assert_the_streaming_kernels_agree(**box, **history)
