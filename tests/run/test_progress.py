import sys

import numpy as np
import pytest
from objectives import quadratic, solve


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
