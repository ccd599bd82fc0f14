"""Turns the mode on and off, and answers each clean second with a level."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct, field

from moodwave.events import Event, RefusedError, derive_id
from moodwave.events.neurofeedback import CleanSecond, NeurofeedbackMode, StressLevel
from moodwave.music.stress import Gauge, log_ratio, tone_hz
from moodwave.storage.neurofeedback import set_practising
from moodwave.streaming.stage import Stage

ALGORITHM = "beta-alpha/1"
OFF_AFTER = timedelta(minutes=2)
"""The mode goes off when no EEG has come for this long."""
LONGEST_PRACTICE_S = 3600


class NeurofeedbackState(Struct):
    device: str = ""
    on: bool = False
    seconds: int = 0
    recording: str = ""
    gauge: Gauge = field(default_factory=Gauge)


class Neurofeedback(Stage[NeurofeedbackState]):
    name = "neurofeedback"
    inputs = (NeurofeedbackMode, CleanSecond)
    outputs = (StressLevel,)
    state_type = NeurofeedbackState

    def handle(
        self, state: NeurofeedbackState, event: NeurofeedbackMode | CleanSecond
    ) -> Iterable[Event]:
        if event.device is None:
            raise RefusedError("neurofeedback is for a device, and this names none")
        if isinstance(event, NeurofeedbackMode):
            self._switch(state, event.device, event.on)
            return []
        if not state.on:
            return []
        level, reason = self._read(state, event)
        return [
            StressLevel(
                **event.origin,
                id=derive_id("neurofeedback.level", event.id),
                time=event.time,
                algorithm=ALGORITHM,
                recording=event.recording,
                level=None if level is None else round(level, 1),
                tone_hz=None if level is None else round(tone_hz(level), 1),
                reason=reason,
            )
        ]

    def wake_at(self, state: NeurofeedbackState, now: datetime) -> datetime | None:
        return now + OFF_AFTER if state.on else None

    def wake(self, state: NeurofeedbackState, now: datetime) -> Iterable[Event]:
        self._switch(state, state.device, on=False)
        return []

    def keep_s(self, state: NeurofeedbackState) -> int | None:
        return None if state.on else LONGEST_PRACTICE_S

    def _switch(self, state: NeurofeedbackState, device: str, on: bool) -> None:
        state.device, state.on, state.seconds, state.recording = device, on, 0, ""
        set_practising(self.context.registry, device, on)

    def _read(
        self, state: NeurofeedbackState, second: CleanSecond
    ) -> tuple[float | None, str | None]:
        state.seconds += 1
        if state.seconds > LONGEST_PRACTICE_S:
            self._switch(state, state.device, on=False)
            return None, "the practice has ended after an hour"
        if second.recording != state.recording:
            state.recording, state.gauge = second.recording, Gauge()
        usable = second.samples_uv[list(second.usable)]
        ratio = log_ratio(usable, second.rate_hz)
        if ratio is None:
            return None, "no clean signal: sit still, and check the headband"
        level = state.gauge.read(ratio)
        return level, "finding your starting level" if level is None else None
