"""Whether the mood stage's arousal rises from rest to mental arithmetic, in 24 real people."""

from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks.recordings import data_folder
from moodwave.events.mood import MoodSummary
from moodwave.formats import open_recording, upload_events
from moodwave.streaming.in_process import InProcess

SITTINGS = (("rest", 0), ("rest", 120), ("task", 0))
"""A minute each: the baseline, a later minute of rest as the control, and the task."""
START = datetime(2026, 1, 1, tzinfo=UTC)


def arousal_against_rest(person: str, state: str, start_s: int) -> float | None:
    stages = InProcess(["denoise", "features", "identify", "mood"])
    for hour, (which, from_s) in enumerate([SITTINGS[0], (state, start_s)]):
        path = data_folder() / "eegmat" / f"{person}_{which}.edf"
        chunks = upload_events(
            open_recording(path, ("Cz", "F3", "F4")).stream("eeg"),
            f"r{hour}",
            start=START + timedelta(hours=hour),
            chunk_s=60,
            device="cap",
            participant=person,
            start_s=from_s,
            end_s=from_s + 60,
        )
        [summary] = (event for event in stages.send(chunks) if isinstance(event, MoodSummary))
    return summary.arousal


def main() -> None:
    people = sorted(path.name[:3] for path in data_folder().glob("eegmat/*_task.edf"))
    for state, start_s in SITTINGS[1:]:
        arousal = np.array(
            [arousal_against_rest(person, state, start_s) for person in people], float
        )
        low, middle, high = np.nanpercentile(arousal, [25, 50, 75])
        print(
            f"{state}: above zero in {np.sum(arousal > 0)} of {np.isfinite(arousal).sum()}; "
            f"median {middle:+.2f}, quartiles {low:+.2f} and {high:+.2f}"
        )


if __name__ == "__main__":
    main()
