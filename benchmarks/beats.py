"""Beats and HRV: the cardiac service on annotated ECG, beside sleepecg and NeuroKit2."""

import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import sleepecg

from benchmarks.recordings import data_folder
from moodwave.ecg import Verdict, judge_intervals, measure_variability
from moodwave.ecg.variability import FEWEST_INTERVALS
from moodwave.events import Array, Event
from moodwave.events.cardiac import HrvWindow
from moodwave.formats import Stream, open_recording, upload_events
from moodwave.streaming.in_process import InProcess

TOLERANCE_S = 0.15
_NEUROKIT_NAMES = {"sdnn_ms": "HRV_SDNN", "rmssd_ms": "HRV_RMSSD", "pnn50_percent": "HRV_pNN50"}


def annotated_beats_s(header: Path) -> Array:
    intervals = open_recording(header.with_suffix(".atr")).stream("rr")
    assert intervals.beats_s is not None
    return np.append(intervals.beats_s[0] - intervals.read()[0, 0] / 1000, intervals.beats_s)


def streamed_beats_s(ecg: Stream, chunk_s: float = 1) -> Array:
    chunks = upload_events(ecg, chunk_s=chunk_s, site="s", device="d", participant="p-001")
    return beats_in(InProcess(["cardiac"]).send(chunks))


def beats_in(results: Iterable[Event]) -> Array:
    windows = (event for event in results if isinstance(event, HrvWindow))
    return np.array([beat for window in windows for beat in window.beats_s or ()])


def match(found_s: Array, true_s: Array) -> Array:
    """How many beats were right, false and missed. Each is matched at most once."""
    right = at = 0
    for beat_s in true_s:
        while at < found_s.size and found_s[at] < beat_s - TOLERANCE_S:
            at += 1
        if at < found_s.size and found_s[at] <= beat_s + TOLERANCE_S:
            right, at = right + 1, at + 1
    return np.array([right, found_s.size - right, true_s.size - right])


def f1(matched: Array) -> float:
    right, false, missed = matched
    return float(2 * right / (2 * right + false + missed))


def neurokit_gaps_percent(rr_ms: Array) -> dict[str, float]:
    """How far our time-domain figures lie from NeuroKit2's, on the same intervals."""
    import neurokit2

    beats_s = rr_ms.cumsum() / 1000
    ours = measure_variability(beats_s, rr_ms, judge_intervals(rr_ms))
    with warnings.catch_warnings(action="ignore"):
        theirs = neurokit2.hrv_time({"RRI": rr_ms, "RRI_Time": beats_s}).iloc[0]
    pairs = {name: (getattr(ours, name), theirs[other]) for name, other in _NEUROKIT_NAMES.items()}
    pairs["mean_hr_bpm"] = ours.mean_hr_bpm, 60_000 / theirs["HRV_MeanNN"]
    return {name: 100 * abs(a - b) / (b or 1) for name, (a, b) in pairs.items()}


def _sleepecg_beats_s(ecg: Stream) -> Array:
    samples: Array = sleepecg.detect_heartbeats(ecg.read()[0].astype(float), ecg.rate_hz)
    return samples / ecg.rate_hz


def _report_beats(headers: list[Path], lead: int) -> None:
    pooled, cpu_s = np.zeros((2, 3), int), 0.0
    print(f"\nLead {lead + 1}: F1 (false, missed), for Moodwave in 1 s chunks and for sleepecg")
    for header in headers:
        ecg, true_s = open_recording(header).stream("ecg").pick([lead]), annotated_beats_s(header)
        began = time.process_time()
        ours_s = streamed_beats_s(ecg)
        cpu_s += time.process_time() - began
        theirs_s = _sleepecg_beats_s(ecg)
        matched = np.array([match(ours_s, true_s), match(theirs_s, true_s)])
        pooled += matched
        print(f"{header.stem:8}", *(f"{f1(m):.4f} ({m[1]:4}, {m[2]:4})" for m in matched))
    print(f"{'pooled':8}", *(f"{f1(m):.4f} ({m[1]:4}, {m[2]:4})" for m in pooled))
    print(f"{cpu_s / len(headers):.2f} s of CPU for each half-hour record")


def _report_variability(files: list[Path]) -> None:
    """On recordings that played no part in choosing the detector's constants."""
    gaps, pooled, rmssd_gaps = [], np.zeros(3, int), []
    print()
    for file in files:
        ecg = open_recording(file).stream("ecg")
        beats_s = streamed_beats_s(ecg)
        if beats_s.size < FEWEST_INTERVALS:
            print(f"{file.name}: no heartbeat ({beats_s.size} beats), so left out")
            continue
        theirs_s = _sleepecg_beats_s(ecg)
        matched, rr_ms = match(beats_s, theirs_s), 1000 * np.diff(beats_s)
        pooled += matched
        if (judge_intervals(rr_ms) == Verdict.NORMAL).all():
            gaps.append(neurokit_gaps_percent(rr_ms))
            if f1(matched) == 1:
                ours, theirs = (
                    np.mean(np.diff(times_s, 2) ** 2) for times_s in (beats_s, theirs_s)
                )
                rmssd_gaps.append(100 * abs(np.sqrt(ours / theirs) - 1))
    print(f"eegmat: F1 {f1(pooled):.4f} against sleepecg's beats")
    print(f"RMSSD from our beats and from theirs: median gap {np.median(rmssd_gaps):.2f}%")
    print(f"Largest gap from NeuroKit2 on the {len(gaps)} with only normal intervals:")
    for name in gaps[0]:
        print(f"  {name:14} {max(by_measure[name] for by_measure in gaps):.3f}%")


def main() -> None:
    headers = sorted((data_folder() / "mitdb").glob("*.hea"))
    for lead in (0, 1):
        _report_beats(headers, lead)
    _report_variability(sorted((data_folder() / "eegmat").glob("*.edf")))


if __name__ == "__main__":
    main()
