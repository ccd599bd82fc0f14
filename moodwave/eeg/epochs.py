"""Describes cleaned epochs. The features stage and the offline analysis both come through here."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from moodwave.eeg.features import measure
from moodwave.eeg.markers import markers_of
from moodwave.eeg.marks import Mark
from moodwave.eeg.signature import signature
from moodwave.events import Array
from moodwave.events.eeg import Markers, Measures

_SLAB_SAMPLES = 2**18


class Described(NamedTuple):
    """Everything has an entry per epoch along its first axis."""

    usable: Array
    measures: Measures
    markers: list[Markers]
    signature: Array


def describe(
    epochs_uv: Array,
    marks: Array,
    readable: Array,
    rate_hz: float,
    channels: tuple[str, ...],
    bands: str,
) -> Described:
    """From `(epochs, channels, samples)`, with the marks of each second and `Quality.readable`."""
    usable = readable.astype(bool) & (marks.max(axis=-1, initial=0) <= Mark.BLINK.value)
    count = len(epochs_uv)
    if not count:  # a silent epoch still gives the empty results their shapes
        epochs_uv = np.zeros((1, *epochs_uv.shape[1:]), np.float32)
    stride = max(1, _SLAB_SAMPLES // (epochs_uv.shape[1] * epochs_uv.shape[2]))
    slabs = []
    for start in range(0, len(epochs_uv), stride):
        slab = np.ascontiguousarray(epochs_uv[start : start + stride])
        slabs.append((signature(slab, rate_hz, channels), *astuple(measure(slab, rate_hz, bands))))
    signatures, *columns = (np.concatenate(parts)[:count] for parts in zip(*slabs, strict=True))
    for column in columns:
        column[~usable] = np.nan
    measures = Measures(**dict(zip(Measures.__struct_fields__, columns, strict=True)))
    return Described(usable, measures, markers_of(measures, usable, channels), signatures)
