"""Runs of true values."""

import numpy as np

from moodwave.events import Array


def runs_of(flags: Array) -> tuple[Array, Array]:
    """Where each run starts, and the index after its end."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def join_runs(starts: Array, ends: Array, joined: Array) -> tuple[Array, Array]:
    """Merge each run with the next one where `joined`, which has a value for each gap."""
    apart = ~joined
    return np.append(starts[:1], starts[1:][apart]), np.append(ends[:-1][apart], ends[-1:])
