"""How channels vary together in each band: what per-channel power cannot show of a source.

Covariance matrices are compared by their matrix logarithms (the log-Euclidean metric), in which a
change of gain is a shift and a linear classifier can undo the mixing of sources at the scalp.
"""

from itertools import pairwise

import numpy as np
from scipy import fft

from moodwave.events import Array

EDGES_HZ = (1, 4, 8, 13, 20, 30, 45)
BANDS = tuple(f"{low}-{high}hz" for low, high in pairwise(EDGES_HZ))
_SHRINKAGE = 0.02
"""A narrow band of 4 s has fewer degrees of freedom than a cap has channels."""
_TAPERED_SHARE = 0.25
_EPOCHS_AT_ONCE = 64


def band_covariances(epochs_uv: Array, usable: Array, rate_hz: float) -> Array:
    """From `(epochs, channels, samples)` to µV² `(epochs, bands, channels, channels)`.

    The row and column of a channel that is not `usable` are NaN.
    """
    count, channels, samples = epochs_uv.shape
    from_an_end = 0.5 - np.abs(np.arange(samples) / samples - 0.5)
    taper = np.sin(np.pi * np.minimum(from_an_end / _TAPERED_SHARE, 0.5)) ** 2
    taper = (taper * np.sqrt(2 / (samples * np.sum(taper**2)))).astype(np.float32)
    edges = [2 * round(hz * samples / rate_hz) for hz in EDGES_HZ]
    covariances = np.empty((count, len(BANDS), channels, channels), np.float32)
    for start in range(0, count, _EPOCHS_AT_ONCE):
        slab = slice(start, start + _EPOCHS_AT_ONCE)
        parts = fft.rfft(np.multiply(epochs_uv[slab], taper, order="C", dtype=np.float32))
        for band, (low, high) in enumerate(pairwise(edges)):
            within = parts.view(np.float32)[..., low:high]
            covariances[slab, band] = within @ within.swapaxes(1, 2)
    return np.where((usable[:, :, None] & usable[:, None])[:, None], covariances, np.nan)


def log_covariances(covariances_uv2: Array) -> Array:
    """The upper triangle of each matrix's logarithm. Unknown channels take no part: NaN."""
    known, channels = np.isfinite(covariances_uv2), covariances_uv2.shape[-1]
    matrices = np.where(known, covariances_uv2, 0).astype(float)
    present = np.maximum(np.trace(known, axis1=-2, axis2=-1), 1)
    floor = _SHRINKAGE * np.trace(matrices, axis1=-2, axis2=-1) / present + 1e-12
    values, vectors = np.linalg.eigh(matrices)
    logs = np.log(values.clip(0) + floor[..., None])
    logarithms = np.where(known, vectors * logs[..., None, :] @ vectors.swapaxes(-1, -2), np.nan)
    first, second = np.triu_indices(channels)
    return logarithms[..., first, second]
