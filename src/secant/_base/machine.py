"""What this machine offers: instruction sets, cores and memory."""

from __future__ import annotations

import math
import os

from secant._base.checks import one_of
from secant._core.sweeper import instruction_sets

# Reading the limits costs more than a small solve, and no machine lacks this much.
_ALWAYS_FITS = 2**27


def instruction_set() -> int:
    """The widest kernels that the CPU can run, unless SECANT_ISA names others."""
    usable = instruction_sets()
    name = os.environ.get("SECANT_ISA")
    if not name:
        return max(usable.values())
    one_of("on this CPU, the environment variable SECANT_ISA", name, usable)
    return usable[name]


def default_threads(*, shares_cores: bool) -> int:
    """The cores that this process may use, capped by OMP_NUM_THREADS.

    MPI ranks usually fill the machine between them, so each takes one core unless told.
    """
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return min(cores, int(asked))
    return 1 if shares_cores else cores


def _memory_limit() -> float:
    limit: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path) as file:
                limit = min(limit, int(file.read()))
        except (OSError, ValueError):
            continue
    return limit if limit > 0 else math.inf


def history_bytes(n: int, memory: int, itemsize: int) -> int:
    return 2 * memory * n * itemsize + 3 * memory * memory * 8


def fits_in_memory(size: int) -> bool:
    """The kernel grants more than it has, and kills the process when the pages are touched."""
    return size < _ALWAYS_FITS or size <= _memory_limit()
