"""One vector for each epoch, for the methods to compare."""

import numpy as np

from moodwave.eeg.signature import lead_pairs
from moodwave.events import Array

_FLOOR_SHARE = 0.02
"""Of the mean eigenvalue. It keeps the logarithm finite when one lead is a sum of others."""
_FLOOR = 1e-6


def log_cross_spectra(signatures: Array, peng: Array) -> Array:
    """The matrix logarithm of each band's co-spectrum, shaped `(epochs, pairs × bands)`.

    For one lead this is the log spectrum. For more it also holds how the leads move together,
    which depends on the head's anatomy and so outlasts a change of state.
    """
    leads = peng.shape[1]
    first, second = lead_pairs(leads)
    matrices = np.zeros((len(signatures), signatures.shape[-1], leads, leads))
    matrices[..., first, second] = signatures.swapaxes(1, 2)
    values, axes = np.linalg.eigh(matrices, UPLO="U")
    floor = _FLOOR_SHARE * values.mean(axis=-1, keepdims=True) + _FLOOR
    logs = (axes * np.log(values + floor)[..., None, :]) @ axes.swapaxes(-1, -2)
    upper = logs[..., first, second] * np.where(first == second, 1, np.sqrt(2))
    return np.asarray(upper.swapaxes(1, 2).reshape(len(upper), np.prod(signatures.shape[1:])))


def log_peng(signatures: Array, peng: Array) -> Array:
    """Peng's 27 features of each lead. Unlike the paper we take logarithms: powers are skewed."""
    return np.asarray(np.log(peng + _FLOOR).reshape(len(peng), np.prod(peng.shape[1:])))
