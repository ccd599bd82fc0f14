"""A short simulated recording, to make every part of a deployment work."""

from datetime import UTC, datetime

from moodwave.events import EegChunk
from moodwave.simulation.eeg import SimulatedEeg


def recording(seconds=40):
    eeg, start = SimulatedEeg(), datetime.now(UTC)
    return [
        EegChunk(
            recording="r-1",
            first_sample=256 * second,
            start=start,
            final=second == seconds - 1,
            rate_hz=256,
            channels=eeg.channels,
            samples_uv=eeg.read(256),
        )
        for second in range(seconds)
    ]
