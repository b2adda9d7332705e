"""Secant's benchmarks. Run each as a module from the repository root: `python -m bench.race`."""

import os
from pathlib import Path

# Idle BLAS threads spin, and take a core from whichever solver is timed next. NumPy and SciPy
# read this when they are first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

CACHE = Path(__file__).parent / ".cache"
