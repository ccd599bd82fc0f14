"""What identification compares: the cross-spectra of a few leads."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from moodwave.events import Array

MOST_LEADS = 5


def signature(epochs: Array, rate_hz: float, channels: Sequence[str]) -> Array:
    """Cross-spectra of `(..., channels, samples)`, as float32 `(..., bins, leads, leads)`."""
    leads = epochs[..., :MOST_LEADS, :]
    spectra = fft.rfft(leads * np.hanning(leads.shape[-1]).astype(np.float32))[..., 4:180]
    binned = np.moveaxis(spectra.reshape(*spectra.shape[:-1], -1, 4), -3, -2)
    cross = binned @ binned.conj().swapaxes(-1, -2) / (rate_hz * leads.shape[-1])
    packed: Array = (cross.real + cross.imag).astype(np.float32)
    return packed
