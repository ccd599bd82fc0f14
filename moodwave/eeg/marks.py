"""Marks each second of each channel with the artefacts in it."""

from enum import IntFlag

import numpy as np

from moodwave.events import Array


class Mark(IntFlag):
    """What a second held. A blink has been removed; any other mark makes the second unusable."""

    BLINK = 1
    MUSCLE = 2
    CLIPPED = 4
    FLAT = 8
    MOVEMENT = 16


_FLAT_UV = 0.5
_FLAT_PARTS = 4
"""A lead is flat if it stands still for any quarter of a second."""
_CLIPPED_SHARE = 0.03
_LOWEST_RAIL_UV = 100.0
"""No amplifier's range is smaller, whereas a small signal in coarse steps often repeats a value."""
_MUSCLE_TIMES_BACKGROUND = 8
_FAINT_MUSCLE_UV2, _PLAIN_MUSCLE_UV2 = 5.0**2, 15.0**2
_LARGEST_EEG_UV = 250.0
_LARGEST_BLINK_UV = 1000.0


def lead_marks(seconds_uv: Array) -> Array:
    """`FLAT` and `CLIPPED` for raw seconds, `(rows, samples)`.

    Devices do not state their range, so clipping is a signal that rests at its own extreme.
    """
    rows, length = seconds_uv.shape
    starts = np.arange(_FLAT_PARTS) * length // _FLAT_PARTS
    highs = np.maximum.reduceat(seconds_uv, starts, axis=1)
    lows = np.minimum.reduceat(seconds_uv, starts, axis=1)
    marks = np.zeros(rows, np.uint8)
    marks[(highs - lows < _FLAT_UV).any(axis=1)] = Mark.FLAT.value
    high, low = highs.max(axis=1), lows.min(axis=1)
    wide = np.flatnonzero(np.maximum(high, -low) > _LOWEST_RAIL_UV)
    samples, high, low = seconds_uv[wide], high[wide, None], low[wide, None]
    resting = (samples[:, 1:] == samples[:, :-1]) & ((samples == high) | (samples == low))[:, 1:]
    swings = (high - low > _LOWEST_RAIL_UV) | (high == low)
    clipped = swings[:, 0] & (np.count_nonzero(resting, axis=1) > _CLIPPED_SHARE * length)
    marks[wide[clipped]] = Mark.CLIPPED.value
    return marks


def signal_marks(clean_uv: Array, slow_uv2: Array, muscle_uv2: Array, usual_uv2: Array) -> Array:
    """`MUSCLE` and `MOVEMENT` for cleaned seconds, given their slow and fast power beforehand."""
    limit = np.minimum(
        np.maximum(_MUSCLE_TIMES_BACKGROUND * usual_uv2, _FAINT_MUSCLE_UV2), _PLAIN_MUSCLE_UV2
    )
    moved = (np.abs(clean_uv).max(axis=1) > _LARGEST_EEG_UV) | (slow_uv2 > _LARGEST_BLINK_UV**2 / 8)
    return np.asarray(
        (muscle_uv2 > limit) * Mark.MUSCLE.value + moved * Mark.MOVEMENT.value, np.uint8
    )
