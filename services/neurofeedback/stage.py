"""Turns the mode on and off, and answers each clean second with a level."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from msgspec import Struct, field

from moodwave.events import Event, RefusedError, derive_id
from moodwave.events.mood import PhaseMark
from moodwave.events.neurofeedback import CleanSecond, NeurofeedbackMode, StressLevel
from moodwave.music.stress import Gauge, log_ratio, tone_hz
from moodwave.storage.neurofeedback import set_practising
from moodwave.storage.offers import is_offered, not_offered
from moodwave.streaming.stage import Stage
from moodwave.translatable import phrase
from moodwave.trial.annotations import OFF_AFTER, Practice

ALGORITHM = "beta-alpha/1"
LONGEST_PRACTICE_S = 3600


class NeurofeedbackState(Struct):
    device: str = ""
    on: bool = False
    seconds: int = 0
    recording: str = ""
    gauge: Gauge = field(default_factory=Gauge)
    practice: Practice | None = None


class Neurofeedback(Stage[NeurofeedbackState]):
    name = "neurofeedback"
    inputs = (NeurofeedbackMode, CleanSecond)
    outputs = (StressLevel, PhaseMark)
    state_type = NeurofeedbackState

    def handle(
        self, state: NeurofeedbackState, event: NeurofeedbackMode | CleanSecond
    ) -> Iterable[Event]:
        if event.device is None:
            raise RefusedError("neurofeedback is for a device, and this names none")
        if isinstance(event, NeurofeedbackMode):
            wearers = self._wearers(event)
            if event.on and not is_offered(self.context.registry, "neurofeedback", wearers, event):
                raise RefusedError(not_offered("neurofeedback"))
            marks = list(self._mark_switch(state, event))
            self._switch(state, event.device, event.on)
            return marks
        if not state.on:
            return []
        marks = list(self._mark_second(state.practice, event)) if state.practice else []
        level, reason = self._read(state, event)
        return [
            *marks,
            StressLevel(
                **event.origin,
                id=derive_id("neurofeedback.level", event.id),
                time=event.time,
                algorithm=ALGORITHM,
                recording=event.recording,
                level=None if level is None else round(level, 1),
                tone_hz=None if level is None else round(tone_hz(level), 1),
                reason=reason,
            ),
        ]

    def wake_at(self, state: NeurofeedbackState, now: datetime) -> datetime | None:
        return now + OFF_AFTER if state.on else None

    def wake(self, state: NeurofeedbackState, now: datetime) -> Iterable[Event]:
        self._switch(state, state.device, on=False)
        return []

    def keep_s(self, state: NeurofeedbackState) -> int | None:
        return None if state.on else LONGEST_PRACTICE_S

    def _mark_switch(
        self, state: NeurofeedbackState, mode: NeurofeedbackMode
    ) -> Iterator[PhaseMark]:
        time = mode.time
        if time == mode.received_at:  # from a page, so not by the device's clock
            time += self.context.registry.custody(mode.key).clock_offset(time, time)
        if state.practice and state.on:
            yield from state.practice.marks(stopped_at=time)
        state.practice = Practice.begun_by(mode, time, self._wearers(mode)) if mode.on else None
        if state.practice:
            yield from state.practice.marks()

    def _mark_second(self, practice: Practice, second: CleanSecond) -> Iterator[PhaseMark]:
        if practice.follow(second.time, second.participant):
            yield from practice.marks()

    def _wearers(self, mode: NeurofeedbackMode) -> list[str]:
        if mode.participant:
            return [mode.participant]
        return self.context.registry.wearers(mode.key, mode.time)

    def _switch(self, state: NeurofeedbackState, device: str, on: bool) -> None:
        state.device, state.on, state.seconds, state.recording = device, on, 0, ""
        set_practising(self.context.registry, device, on)

    def _read(
        self, state: NeurofeedbackState, second: CleanSecond
    ) -> tuple[float | None, str | None]:
        state.seconds += 1
        if state.seconds > LONGEST_PRACTICE_S:
            self._switch(state, state.device, on=False)
            return None, phrase("the practice has ended after an hour")
        if second.recording != state.recording:
            state.recording, state.gauge = second.recording, Gauge()
        usable = second.samples_uv[list(second.usable)]
        ratio = log_ratio(usable, second.rate_hz)
        if ratio is None:
            return None, phrase("no clean signal: sit still, and check the headband")
        level = state.gauge.read(ratio)
        return level, phrase("finding your starting level") if level is None else None
