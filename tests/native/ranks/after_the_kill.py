"""Resumes from what saving.py left in the working directory."""

from pathlib import Path

from spread import Spread, assert_same_bits, comm, run_checks

import secant


def check_the_last_whole_save_resumes_and_the_torn_one_is_cleared():
    spread = Spread(10, 15)
    assert secant.Optimizer.load("killed.npz", comm=comm).result.nfev == 5
    assert_same_bits(spread.minimize(checkpoint="killed.npz"), spread.minimize())
    assert len(list(Path().glob("killed.npz*"))) == 1 + comm.size


run_checks(globals())
