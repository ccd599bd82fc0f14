"""Sets each epoch and each recording against the participant's own baseline."""

import math
from collections.abc import Iterator
from typing import Annotated

from msgspec import Struct

from moodwave.eeg import mood
from moodwave.eeg.bands import EPOCH_S
from moodwave.events import Event, derive_id, doc
from moodwave.events.attribution import recording_key
from moodwave.events.corrections import Retraction
from moodwave.events.eeg import Ending, Epoch, PhaseSpan
from moodwave.events.identity import AttributedEnd, AttributedEpoch
from moodwave.events.mood import ChangeScale, MoodEstimate, MoodSummary, PhaseMark
from moodwave.events.music import PlayerReport
from moodwave.streaming.stage import Context, Stage
from moodwave.trial.annotations import Report
from moodwave.trial.phases import label_of, overlaid

from . import baseline, phases, readings, reports
from .labeller import Labeller
from .series import Series
from .state import Person, Trace, setup_of
from .summaries import ALGORITHM, Summaries

_REPORTS_AHEAD_S = 3600


class Options(Struct):
    model: Annotated[str, doc("The path of an EEG model from `moodwave train`, for labels.")] = ""


class Mood(Stage[Person]):
    name = "mood"
    inputs = (AttributedEpoch, AttributedEnd, PhaseMark, PlayerReport, Retraction)
    outputs = (MoodEstimate, MoodSummary, ChangeScale)
    state_type = Person

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        path = context.options_for(self.name, Options).model
        self._labeller = Labeller(path) if path else None
        self._model = self._labeller.identifier if self._labeller else None
        self._summaries = Summaries(context.store, self._model)

    def handle(
        self, state: Person, event: AttributedEpoch | AttributedEnd | Report | Retraction
    ) -> Iterator[Event]:
        store = self.context.store
        if isinstance(event, Retraction):
            yield from self._retract(state, event)
            return
        if isinstance(event, PhaseMark | PlayerReport):
            yield from self._report(state, event)
            return
        about = event.epoch if isinstance(event, AttributedEpoch) else event.ending
        trace = _trace_of(state, recording_key(event), about)
        if trace is None or trace.ended:
            return
        if trace.setup != setup_of(about) and isinstance(event, AttributedEpoch):
            if event.epoch.index < trace.next_epoch:
                return
            # An upgrade came in mid-recording, and markers of two versions must not share a median.
            state.traces.remove(trace)
            trace = _begin(state, trace.key, about)
        trace.mismatch = event.mismatch
        since = trace.reached
        if isinstance(event, AttributedEnd):
            yield self._summaries.finish(state, trace, event)
        elif event.epoch.index >= trace.next_epoch:
            yield self._estimate(trace, event)
        yield from phases.after_eeg(store, state, trace, since, event)

    def _report(self, person: Person, report: Report) -> Iterator[Event]:
        if not report.participant:
            return
        reports.keep(self.context.store, report)
        yield from self._reconsider(person, report)
        if isinstance(report, PhaseMark):
            phases.mark(person, report)
            yield from phases.after_mark(self.context.store, person, report)

    def _reconsider(self, person: Person, cause: Event) -> Iterator[MoodSummary]:
        """What is known of the time around `cause` has changed."""
        for trace in person.traces:
            trace.reported_until_s = 0
        return self._summaries.revise(person, cause)

    def _retract(self, person: Person, retraction: Retraction) -> Iterator[Event]:
        store = self.context.store
        if retraction.upload_type == PhaseMark.type_name():
            phases.retract_mark(person, retraction)
        if retraction.upload_type in (PhaseMark.type_name(), PlayerReport.type_name()):
            reports.retract(store, retraction)
            yield from self._reconsider(person, retraction)
        elif retraction.modality == "eeg":
            for trace in list(person.traces):
                if retraction.covers(trace.key, trace.start.timestamp()):
                    Series(store, retraction.key, trace).drop()
                    person.traces.remove(trace)
            self._summaries.retract(retraction)
            baseline.retract(store, person, retraction)
            yield from phases.after_retraction(store, person, retraction)

    def _estimate(self, trace: Trace, event: AttributedEpoch) -> MoodEstimate:
        epoch, values = event.epoch, mood.marker_values(event.epoch.markers)
        trace.next_epoch, trace.reached = epoch.index + 1, event.time
        trace.marker_reasons = trace.marker_reasons | epoch.markers.reasons
        estimate = MoodEstimate(
            **event.origin,
            id=derive_id(MoodEstimate.type_name(), event.participant, trace.key, epoch.index),
            time=event.time,
            algorithm=f"{epoch.algorithm}+{ALGORITHM}",
            recording=epoch.recording,
            recorded_by=event.recorded_by,
            mismatch=event.mismatch,
            markers=epoch.markers,
            recording_start=trace.start,
            index=epoch.index,
            offset_s=epoch.offset_s,
            good=any(map(math.isfinite, values)),
        )
        self._place(estimate, trace, epoch)
        readings.read_epoch(estimate, trace, mood.signals_of(values, trace.bipolar))
        chances: dict[str, float] = {}
        if self._labeller:
            found = self._labeller.classify(epoch)
            chances, strangeness = ({}, 0.0) if isinstance(found, str) else found
            trace.label_reason = found if isinstance(found, str) else ""
            trace.strangeness += strangeness
            trace.equipment_warning = self._labeller.equipment_warning(epoch)
            trace.label_window = [*trace.label_window, chances][-mood.WINDOW_EPOCHS :]
            trace.label_sums = readings.add_up([trace.label_sums, chances])
        readings.label(estimate, readings.add_up(trace.label_window), trace, self._model)
        if estimate.good:
            Series(self.context.store, event.key, trace).add(epoch.offset_s, values, chances)
        return estimate

    def _place(self, estimate: MoodEstimate, trace: Trace, epoch: Epoch) -> None:
        """Give an estimate its task and phase, by its labels and by what has been reported."""
        start_s, end_s = epoch.offset_s, epoch.offset_s + EPOCH_S
        if end_s > trace.reported_until_s:
            trace.reported_until_s = until_s = end_s + _REPORTS_AHEAD_S
            trace.reported = reports.spans_of(self.context.store, estimate.key, trace, until_s)
        activity = epoch.activity or "rest"
        estimate.phase, estimate.activity = epoch.phase, activity
        if trace.reported:
            own = PhaseSpan(start_s, end_s, epoch.phase, activity)
            spans = overlaid([own], trace.reported, start_s, end_s)
            estimate.phase, estimate.activity = label_of(spans, start_s, end_s)
        estimate.task = epoch.task or estimate.activity


def _trace_of(person: Person, key: str, about: Epoch | Ending) -> Trace | None:
    """The recording's trace, begun if it is new; None if it was done with long ago."""
    for trace in person.traces:
        if trace.key == key:
            return trace
    if any(entry.key == key for entry in person.entries):
        return None
    return _begin(person, key, about)


def _begin(person: Person, key: str, about: Epoch | Ending) -> Trace:
    setup, start = setup_of(about), about.recording_start
    trace = Trace(
        key=key,
        start=start,
        reached=start,
        setup=setup,
        bipolar=mood.is_bipolar(about.channels),
        personal=person.baseline(setup, start),
    )
    person.follow(trace)
    return trace
