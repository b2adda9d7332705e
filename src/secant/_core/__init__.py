"""Typed kernels: the sweeps' callers, the history, and the small dense algebra."""
