"""Dense n × n versions of the mathematics, and workspaces filled with chosen pairs."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from secant._base.machine import instruction_set
from secant._core.h0 import H0
from secant._core.history import History
from secant._core.workspace import Workspace

# Below the memory, around each vector width, and across a block and a chunk.
sizes = st.sampled_from([1, 2, 3, 5, 7, 8, 9, 17, 33])
long_sizes = sizes | st.sampled_from([255, 257, 1023, 1025, 2500])
memories = st.integers(1, 12)
step_counts = st.integers(0, 30)  # above the memory, the ring has wrapped
seeds = st.integers(0, 2**32 - 1)


@dataclass
class Walk:
    work: Workspace
    pairs: list
    g: np.ndarray

    def step(self):
        """The last direction, free of the rounding that adding it to x brings."""
        return self.work.d.copy()


def new_workspace(n, memory, single=False, threads=1, h0=None):
    history = History(n, memory, single, h0 or H0())
    return Workspace((n,), history, instruction_set(), threads, None)


def move(work, s, g):
    """Accept the step s with the new gradient g; return the step as it was rounded."""
    before = work.x.copy()
    work.d[:] = s
    work.place(1.0)
    assert work.measure(0.0, np.array(g))
    work.accept()
    return work.x - before


def random_pairs(rng, n, count, definite=True):
    """Each y comes from a Hessian of its own, so that SᵀY is not symmetric."""
    pairs = []
    for _ in range(count):
        s = rng.normal(size=n) * 10 ** rng.uniform(-1, 1)
        pairs.append((s, rng.uniform(0.3 if definite else -2, 3, n) * s))
    return pairs


def walk(pairs, g, memory, *, whole_gram=False, single=False, y_scale=1.0, h0=None):
    """A workspace that has taken these steps, and ends with the gradient g."""
    work = new_workspace(g.size, memory, single, h0=h0)
    work.whole_gram = whole_gram
    gradients = [g]
    for _, y in reversed(pairs):
        gradients.insert(0, gradients[0] - y)
    move(work, 0.0, gradients[0])
    taken = []
    for (s, _), old, new in zip(pairs, gradients, gradients[1:], strict=False):
        work.settle()
        taken.append((move(work, s, new), y_scale * (new - old)))
        work.remember(y_scale)
    return Walk(work, taken[-memory:], g)


def random_walk(seed, n, memory, steps, definite=True, **options):
    rng = np.random.default_rng(seed)
    return walk(random_pairs(rng, n, steps, definite), rng.normal(size=n), memory, **options)


def inverse_bfgs(pairs, h0):
    h = np.array(h0)
    for s, y in pairs:
        v = np.eye(s.size) - np.outer(y, s) / (s @ y)
        h = v.T @ h @ v + np.outer(s, s) / (s @ y)
    return h


def bfgs(pairs, b0):
    b = np.array(b0)
    for s, y in pairs:
        bs = b @ s
        b += np.outer(y, y) / (s @ y) - np.outer(bs, bs) / (s @ bs)
    return b


def sr1(pairs, b0):
    b = np.array(b0)
    for s, y in pairs:
        r = y - b @ s
        b += np.outer(r, r) / (r @ s)
    return b


def steihaug(b, g, radius, tolerance):
    z, r, p = np.zeros(g.size), -g, -g
    while np.linalg.norm(r) > tolerance * np.linalg.norm(g):
        alpha = r @ r / (p @ b @ p)
        if np.linalg.norm(z + alpha * p) >= radius:
            return z + np.roots([p @ p, 2 * z @ p, z @ z - radius**2]).max() * p, True
        z, old, r = z + alpha * p, r, r - alpha * b @ p
        p = r + (r @ r) / (old @ old) * p
    return z, False


def two_loop(pairs, h0, g):
    """Nocedal's recursion on whole vectors, for sizes where a dense matrix is too slow."""
    q, alphas = g.copy(), []
    for s, y in reversed(pairs):
        alphas.insert(0, s @ q / (s @ y))
        q -= alphas[0] * y
    r = h0 * q
    for (s, y), alpha in zip(pairs, alphas, strict=True):
        r += (alpha - y @ r / (s @ y)) * s
    return r


def assert_close(vector, expected, tolerance):
    assert np.linalg.norm(vector - expected) <= tolerance * np.linalg.norm(expected)


def assert_global_minimiser(b, g, s, multiplier, radius, tolerance=1e-6):
    """The conditions of Moré and Sorensen 1983, which are necessary and sufficient."""
    size, length = np.linalg.norm(b, 2) + multiplier, np.linalg.norm(s)
    shifted = b + multiplier * np.eye(g.size)
    assert multiplier >= 0
    assert length <= radius * (1 + tolerance)
    assert multiplier <= tolerance * size or length >= radius * (1 - tolerance)
    assert np.linalg.norm(shifted @ s + g) <= tolerance * (size * length + np.linalg.norm(g))
    assert np.linalg.eigvalsh(shifted)[0] >= -tolerance * size
