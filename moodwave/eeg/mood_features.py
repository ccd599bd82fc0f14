"""What a classifier sees of an epoch. Training and the live service both come through here."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from moodwave.eeg.bands import BAND_NAMES
from moodwave.eeg.covariance import BANDS, log_covariances
from moodwave.eeg.features import FEATURE_SETS, feature_set
from moodwave.eeg.montage import parse_label, symmetric_pairs
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.eeg import Measures

DEFAULT_SETS = ("covariance", "alree", "c0")
SET_NAMES = (*FEATURE_SETS, "asymmetry", "covariance")

_pairs = lru_cache(maxsize=64)(symmetric_pairs)


def feature_names(channels: tuple[str, ...], sets: Sequence[str]) -> tuple[str, ...]:
    """The name of each column of `feature_rows`, as `set:leads:column`."""
    leads = [parse_label(label).name for label in channels]
    names: list[str] = []
    for name in sets:
        if name == "asymmetry":
            owners = [f"{leads[right]}/{leads[left]}" for left, right in _pairs(channels)]
            if not owners:
                raise MoodwaveError("asymmetry needs a left and a right channel")
            names += [f"{name}:{owner}:{band}" for owner in owners for band in BAND_NAMES]
        elif name == "covariance":
            owners = [f"{one}*{other}" for one, other in combinations_with_replacement(leads, 2)]
            names += [f"{name}:{owner}:{band}" for band in BANDS for owner in owners]
        elif name in FEATURE_SETS:
            names += [f"{name}:{lead}:{column}" for lead in leads for column in FEATURE_SETS[name]]
        else:
            raise MoodwaveError(f"there is no feature set {name!r}: use {', '.join(SET_NAMES)}")
    return tuple(names)


def feature_rows(
    measures: Measures,
    covariance_uv2: Array | None,
    rows: Sequence[int],
    channels: tuple[str, ...],
    sets: Sequence[str],
) -> Array:
    """`(..., features)` from the `rows` of one epoch or of many. `channels` names those rows."""
    blocks = []
    for name in sets:
        if name == "covariance":
            if covariance_uv2 is None:
                raise MoodwaveError("these epochs were described without their covariances")
            values = log_covariances(covariance_uv2[..., rows, :][..., rows])
        elif name == "asymmetry":
            left, right = np.take(rows, _pairs(channels)).T
            power = feature_set(measures, "log_band_power")
            values = power[..., right, :] - power[..., left, :]
        else:
            values = feature_set(measures, name)[..., rows, :]
        blocks.append(values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1]))
    return np.concatenate(blocks, axis=-1)


def enough_usable(usable: Array) -> Array:
    """Whether an epoch is classified: at least half of its channels must be usable."""
    return np.asarray(2 * usable.sum(axis=-1) >= usable.shape[-1])
