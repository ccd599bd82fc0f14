"""What a classifier sees of an epoch. Training and the live service both come through here."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from moodwave.eeg.bands import BAND_NAMES
from moodwave.eeg.features import FEATURE_SETS, feature_set
from moodwave.eeg.montage import parse_label, symmetric_pairs
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.eeg import Measures

DEFAULT_SETS = ("relative_power", "c0")
SET_NAMES = (*FEATURE_SETS, "asymmetry")

_pairs = lru_cache(maxsize=64)(symmetric_pairs)


def feature_names(channels: tuple[str, ...], sets: Sequence[str]) -> tuple[str, ...]:
    """The name of each column of `feature_rows`."""
    leads = [parse_label(label).name for label in channels]
    names: list[str] = []
    for name in sets:
        if name == "asymmetry":
            owners = [f"{leads[right]}/{leads[left]}" for left, right in _pairs(channels)]
            names += [f"{owner}:{name}:{band}" for owner in owners for band in BAND_NAMES]
        elif name in FEATURE_SETS:
            names += [f"{lead}:{name}:{column}" for lead in leads for column in FEATURE_SETS[name]]
        else:
            raise MoodwaveError(f"there is no feature set {name!r}: use {', '.join(SET_NAMES)}")
    if not names:
        raise MoodwaveError("that gives no feature: asymmetry needs a left and a right channel")
    return tuple(names)


def feature_rows(
    measures: Measures, rows: Sequence[int], channels: tuple[str, ...], sets: Sequence[str]
) -> Array:
    """`(..., features)` from the `rows` of `measures`, which `channels` name. Unknown is NaN."""
    blocks = []
    for name in sets:
        values = feature_set(measures, "log_band_power" if name == "asymmetry" else name)
        values = values[..., rows, :]
        if name == "asymmetry":
            left, right = np.array(_pairs(channels), int).reshape(-1, 2).T
            values = values[..., right, :] - values[..., left, :]
        blocks.append(values.reshape(*values.shape[:-2], values.shape[-2] * values.shape[-1]))
    return np.concatenate(blocks, axis=-1)


def enough_usable(usable: Array) -> Array:
    """Whether an epoch is classified: at least half of its channels must be usable."""
    return np.asarray(2 * usable.sum(axis=-1) >= usable.shape[-1])
