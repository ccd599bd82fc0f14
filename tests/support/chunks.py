"""EEG chunks for tests of the backbone."""

from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from moodwave.events import EegChunk

START = datetime(2026, 3, 1, 9, tzinfo=UTC)


def chunk(first=0, length=4, **fields):
    """One channel whose samples are their own indices."""
    defaults = {
        "site": "site",
        "device": "dev",
        "recording": "rec",
        "start": START,
        "rate_hz": 256,
        "channels": ("Cz",),
        "samples_uv": np.arange(first, first + length, dtype=np.float32)[None],
    }
    return EegChunk(first_sample=first, **defaults | fields)


def cut(samples_uv, sizes, **fields):
    """A whole recording, in chunks of the given sizes taken in turn."""
    total = samples_uv.shape[-1]
    edges = np.cumsum([0, *np.resize(sizes, total // min(sizes) + 1)])
    edges = [*edges[edges < total].tolist(), total]
    return [
        chunk(a, samples_uv=samples_uv[:, a:b], final=b == total, **fields)
        for a, b in pairwise(edges)
    ]
