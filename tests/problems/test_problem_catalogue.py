"""Problems are found by name and size, and bad requests are refused clearly."""

import numpy as np
import pytest

from secant import problems


@pytest.mark.parametrize("name", problems.NAMES)
def test_every_name_works_in_any_case(name):
    problem = problems.get(name.swapcase(), np.int64(100))
    assert problem.name == name
    assert (problem.x0.shape, problem.x0.dtype) == ((100,), np.float64)
    assert (problem.bounds is not None) == name.endswith("-bounded")


@pytest.mark.parametrize(
    ("name", "asked", "chosen"),
    [
        ("EPT", 1000, 1024),
        ("MSA", 110, 100),
        ("MSA", 111, 121),
        ("GL2", 1, 4),
        ("GL2", 2600, 2500),
        ("rosenbrock", 7, 8),
        ("powell", 1, 4),
        ("powell", 9, 8),
        ("engvl1", 1, 2),
        ("penalty1", 7, 7),
    ],
)
def test_get_picks_the_nearest_valid_size(name, asked, chosen):
    assert problems.get(name, asked).n == chosen


def test_a_problem_prints_without_its_arrays():
    assert repr(problems.get("pjb-bounded", 16)) == "<Problem PJB-bounded, n = 16, bounded>"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: problems.get("torsion", 9), ValueError, "'torsion'; choose from EPT, PJB"),
        (lambda: problems.get(9, "EPT"), TypeError, "name must be a string"),
        (lambda: problems.get("EPT", 0), ValueError, "n must be at least 1"),
        (lambda: problems.get("EPT", 2.5), TypeError, "n must be a whole number"),
        (lambda: problems.msa(3, -1), ValueError, "ny must be at least 1"),
        (lambda: problems.pjb(True, 3), TypeError, "nx must be a whole number"),
        (lambda: problems.gl2(3, 3, nv=0), ValueError, "nv must be at least 1"),
        (lambda: problems.ssc(3, 3, lam=-1), ValueError, "lam must be finite"),
        (lambda: problems.ssc(3, 3, lam=np.nan), ValueError, "lam must be finite"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("call", ["fun", "value"])
@pytest.mark.parametrize("name", problems.NAMES)
def test_a_point_of_the_wrong_size_is_refused(name, call):
    with pytest.raises(ValueError, match=r"shape \(16,\), not \(20,\)"):
        getattr(problems.get(name, 16), call)(np.zeros(20))
