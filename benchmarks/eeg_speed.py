"""CPU time of cleaning plus features, against a plain script and BrainFlow, on one core.

    python -m benchmarks.eeg_speed [--json]

An epoch is 2 s more of a 3-channel, 256 Hz stream. It is simulated, with 20 blinks a minute.
Contenders take turns, and each keeps its best round. Exits with 1 if a target is missed.
"""

import json
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np
import pywt
from brainflow.data_filter import DataFilter, FilterTypes, WaveletTypes
from scipy import signal
from threadpoolctl import threadpool_limits

from moodwave.eeg.bands import BANDS
from moodwave.eeg.offline import analyse
from moodwave.events import Array, EegChunk
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.streaming.message import to_message
from moodwave.streaming.stage import Context, load_stage
from moodwave.streaming.states import MemoryStates
from moodwave.streaming.worker import Worker

RATE_HZ = 256
CHANNELS = ("Fp1", "Fp2", "Cz")
ROUNDS = 7
START = datetime(2026, 1, 1, tzinfo=UTC)

NOTCH = signal.tf2sos(*signal.iirnotch(50, 30, RATE_HZ))
BAND_PASS = np.vstack([NOTCH, signal.butter(4, (0.5, 45), "bandpass", fs=RATE_HZ, output="sos")])
RHYTHMS = [
    signal.butter(4, band_hz, "bandpass", fs=RATE_HZ, output="sos") for band_hz in BANDS["peng"]
]


def plain_epoch(epoch: Array) -> list[Any]:
    """The papers' steps as one would first write them, with the filters designed beforehand."""
    results: list[Any] = []
    for raw in epoch:
        hz, density = signal.periodogram(raw, RATE_HZ, "hann")
        results += [raw.var(), *(density[(lo <= hz) & (hz < hi)].sum() for lo, hi in BANDS["peng"])]
        wave = signal.sosfiltfilt(BAND_PASS, raw)
        steps = np.abs(pywt.wavedec(wave, "haar", level=6)[1])
        zones = np.repeat(steps > 4 * np.median(steps) / 0.6745, 64)
        levels = pywt.swt(wave, "db7", level=7, trim_approx=True)
        for level in levels[:5]:
            level[zones & (np.abs(level) > 1.5 * level.std())] = 0
        wave = pywt.iswt(levels, "db7")
        hz, density = signal.periodogram(wave, RATE_HZ, "hann")
        results += [density[(lo <= hz) & (hz < hi)].sum() for lo, hi in BANDS["peng"]]
        for sos, (low, high) in zip(RHYTHMS[1:4], BANDS["peng"][1:4], strict=True):
            rhythm, band = signal.sosfiltfilt(sos, wave), density[(low <= hz) & (hz < high)]
            spreads = [np.diff(rhythm, order).std() for order in range(3)]
            results += [np.abs(rhythm).mean(), np.mean(rhythm**2), spreads, band.argmax()]
        power = np.abs(np.fft.fft(wave - wave.mean())) ** 2
        results.append(power[power <= power.mean()].sum() / power.sum())
        for level in pywt.wavedec(wave, "db4", level=5)[:5]:
            shares = level**2 / np.sum(level**2)
            results += [np.sum(level**2), level.var(), -np.sum(shares * np.log(shares))]
        results += [
            np.mean(coefficients**2) ** 0.5
            for coefficients in pywt.wavedec(wave, "bior5.5", level=5)[:5]
        ]
    return results


def brainflow_epoch(epoch: Array) -> Any:
    rows = epoch.copy()
    for row in rows:
        DataFilter.perform_bandpass(row, RATE_HZ, 0.5, 45.0, 4, FilterTypes.BUTTERWORTH, 0)
        DataFilter.perform_wavelet_denoising(row, WaveletTypes.DB4, 4)
    return DataFilter.get_avg_band_powers(rows, [0, 1, 2], RATE_HZ, False)


def each_epoch(work: Callable[[Array], object], samples: Array, epochs: int) -> float:
    doubles = samples.astype(np.float64)
    began = time.process_time()
    for index in range(epochs):
        work(doubles[:, 2 * RATE_HZ * index :][:, : 4 * RATE_HZ])
    return (time.process_time() - began) / epochs


def batched(samples: Array) -> float:
    began = time.process_time()
    epochs = len(analyse(samples, RATE_HZ, CHANNELS).markers)
    return (time.process_time() - began) / epochs


def live(samples: Array, devices: int, warm_s: int = 6) -> float:
    """Both stages in their workers, with events and state decoded and encoded at every step."""
    denoise, features = (
        Worker(load_stage(name)(Context()), MemoryStates()) for name in ("denoise", "features")
    )
    seconds, spent = max(6, 400 // devices), 0.0
    for second in range(warm_s + seconds):
        # Every other device starts a second late, so that each batch holds every kind of work.
        due = [(device, second - device % 2) for device in range(devices) if second >= device % 2]
        messages = [to_message(_chunk(samples, *device_second)) for device_second in due]
        began = time.process_time()
        cleaned = [to_message(event) for event in denoise.process(messages, START)]
        for event in features.process([m for m in cleaned if m.topic == "eeg.clean"], START):
            to_message(event)
        spent += (time.process_time() - began) * (second >= warm_s)
    return spent / (devices * seconds / 2)


def _chunk(samples: Array, device: int, second: int) -> EegChunk:
    return EegChunk(
        id=f"{device}/{second}",
        device=f"d-{device}",
        recording="r",
        start=START,
        first_sample=second * RATE_HZ,
        rate_hz=RATE_HZ,
        channels=CHANNELS,
        samples_uv=samples[:, (device + second) * RATE_HZ :][:, :RATE_HZ],
    )


def main() -> None:
    samples = SimulatedEeg(channels=CHANNELS, blinks_per_minute=20).read(600 * RATE_HZ)
    contenders: dict[str, Callable[[], float]] = {
        "batched": partial(batched, samples),
        "plain_script": partial(each_epoch, plain_epoch, samples, 12),
        "brainflow": partial(each_epoch, brainflow_epoch, samples, 200),
        **{f"live_{count}_devices": partial(live, samples, count) for count in (5, 20, 200)},
    }
    with threadpool_limits(1):
        rounds = [[run() for run in contenders.values()] for _ in range(ROUNDS)]
    ms = dict(zip(contenders, (1000 * np.min(rounds, axis=0)).tolist(), strict=True))
    ratios = {name: ms[name] / ms["batched"] for name in ("plain_script", "brainflow")}
    met = ratios["plain_script"] >= 20 and ratios["brainflow"] >= 1
    if "--json" in sys.argv:
        print(json.dumps({"ms_per_epoch": ms, "times_faster_than": ratios, "targets_met": met}))
    else:
        for name, value in ms.items():
            print(f"{name:18}{value:8.3f} ms an epoch")
        print(f"{ratios['plain_script']:.0f} times as fast as the plain script (target 20)")
        print(f"{ratios['brainflow']:.2f} times as fast as BrainFlow (target 1)")
    sys.exit(not met)


if __name__ == "__main__":
    main()
