"""Simulated heartbeats: intervals with breathing and slower waves in them, and an ECG to match."""

from collections.abc import Sequence

import numpy as np

from moodwave.events import Array

_WAVES = ((-0.18, 0.12, 0.025), (-0.025, -0.12, 0.008), (0, 1.1, 0.01), (0.03, -0.25, 0.01))
"""P, Q, R and S: seconds from the beat, millivolts, and width in seconds."""
_T_WAVE = (0.25, 0.3, 0.045)
_BRISK_CPM = 3000


def simulate_rr(
    duration_s: float,
    *,
    hr_bpm: float = 65.0,
    rmssd_ms: float = 40.0,
    counts: Array | None = None,
    ectopic_share: float = 0.0,
    seed: int | Sequence[int] = 0,
) -> Array:
    """Intervals in milliseconds that fill `duration_s`, with this rate and RMSSD at rest.

    `counts` are the activity counts of each minute: movement raises the rate and lowers the RMSSD.
    """
    rng = np.random.default_rng(seed)
    minutes = int(duration_s // 60) + 2
    effort = np.zeros(minutes)
    if counts is not None:
        effort[: counts.size] = np.minimum(counts[:minutes] / _BRISK_CPM, 1)
    beats_by_minute = np.concatenate([[0], np.cumsum(hr_bpm * (1 + 0.7 * effort))])
    beats = np.arange(beats_by_minute[-1])
    at_min = np.interp(beats, beats_by_minute, np.arange(minutes + 1))
    exertion = effort[at_min.astype(int)]
    breath, pressure = (
        np.sin(2 * np.pi * hz * 60 * at_min + rng.normal(0, 0.15, beats.size).cumsum())
        for hz in (0.25, 0.1)
    )
    swing = breath + pressure + rng.normal(0, 0.3, beats.size)
    swing *= rmssd_ms / np.sqrt(np.mean(np.diff(swing) ** 2))
    rr_ms = 60_000 / (hr_bpm * (1 + 0.7 * exertion)) + swing * (1 - 0.7 * exertion)
    early = np.flatnonzero(rng.random(beats.size - 1) < ectopic_share)
    gained_ms = 0.4 * rr_ms[early]
    rr_ms[early] -= gained_ms
    rr_ms[early + 1] += gained_ms
    filling: Array = rr_ms[rr_ms.cumsum() <= 1000 * duration_s]
    return filling.astype(np.float32)


def simulate_ecg(
    rr_ms: Array, rate_hz: float = 256, *, noise_mv: float = 0.02, seed: int | Sequence[int] = 0
) -> Array:
    """One lead in millivolts, with a beat where each interval ends and half a second after."""
    beats_s = np.cumsum(rr_ms, dtype=float) / 1000
    times_s = np.arange(round((beats_s[-1] + 0.5) * rate_hz)) / rate_hz
    ecg_mv = np.random.default_rng(seed).normal(0, noise_mv, times_s.size)
    ecg_mv += 5 * noise_mv * np.sin(2 * np.pi * 0.25 * times_s)
    for delay_s, height_mv, width_s in (*_WAVES, _T_WAVE):
        nearest = np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, times_s - delay_s)
        ecg_mv += height_mv * np.exp(-0.5 * ((times_s - delay_s - beats_s[nearest]) / width_s) ** 2)
    return ecg_mv.astype(np.float32)
