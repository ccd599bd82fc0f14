"""What an EMG sensor uploads."""

from typing import Annotated

from moodwave.events import Array, RefusedError, SampledChunk, doc


class EmgChunk(SampledChunk, kw_only=True, tag="emg.chunk"):
    """One channel of surface EMG."""

    topic = "emg.raw"
    uplink = "emg"
    keyed_by = "participant"
    samples_field = "samples_uv"

    samples_uv: Annotated[Array, doc("Microvolts, as a flat list.")]

    def validate(self) -> None:
        if self.samples_uv.ndim != 1:
            raise RefusedError("`samples_uv` must be one channel, as a flat list of numbers")
        super().validate()
