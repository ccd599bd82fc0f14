"""Re-referencing and scaling. Every function takes and returns `(..., channels, samples)`."""

from collections.abc import Sequence

import numpy as np

from moodwave.eeg.montage import POSITIONS, parse_label
from moodwave.errors import MoodwaveError
from moodwave.events import Array


def average_reference(samples_uv: Array) -> Array:
    """Each channel less the mean of all."""
    if samples_uv.shape[-2] < 2:
        raise MoodwaveError("an average reference needs at least two channels")
    return np.asarray(samples_uv - samples_uv.mean(axis=-2, keepdims=True))


def surface_laplacian(samples_uv: Array, channels: Sequence[str], neighbours: int = 4) -> Array:
    """Each channel less the mean of its nearest neighbours (Murugappan et al., equation 1).

    The paper does not say which neighbours. Sites as near as the last of them count too, so that
    left and right are treated alike.
    """
    leads = [parse_label(label) for label in channels]
    for label, lead in zip(channels, leads, strict=True):
        if lead.electrode not in POSITIONS or lead.bipolar:
            raise MoodwaveError(
                f"the surface Laplacian needs a position for each channel, and {label!r} is not "
                "one 10-20 or 10-10 site: leave it out"
            )
    if len({lead.electrode for lead in leads}) < max(3, len(leads)):
        raise MoodwaveError("the surface Laplacian needs three or more sites, each given once")
    sites = np.array([POSITIONS[lead.electrode] for lead in leads])
    distance = np.linalg.norm(sites[:, None] - sites, axis=-1)
    np.fill_diagonal(distance, np.inf)
    reach = np.sort(distance)[:, min(neighbours, len(leads) - 1) - 1, None]
    near = distance <= reach + 1e-6
    weights = (near / near.sum(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(samples_uv - weights @ samples_uv)


def normalise(samples: Array) -> Array:
    """Each row with zero mean and unit variance. A flat row becomes zeros."""
    centred = samples - samples.mean(axis=-1, keepdims=True)
    deviation = centred.std(axis=-1, keepdims=True)
    return np.asarray(centred / np.where(deviation > 0, deviation, np.inf))
