"""Leads a participant through one session of Peng's experiment, by the EEG's own clock."""

from collections.abc import Iterator
from datetime import timedelta

from msgspec.structs import replace

from moodwave.eeg.bands import EPOCH_S
from moodwave.events import Event, derive_id
from moodwave.events.mood import ChangeScale, PhaseMark
from moodwave.events.music import Notice, ProtocolRequest, ProtocolSession, SessionChange
from moodwave.music.protocol import MARKER_TITLES, condition_of
from moodwave.storage.music import PROTOCOL_SESSIONS
from moodwave.streaming.stage import Context
from moodwave.translatable import phrase

from .audience import Audience
from .queues import Queues
from .state import ExperimentState, PlaylistState

_STIMULUS = phrase(
    "First part: the music is off. Close your eyes and follow the study's instructions."
)
_STATIC = phrase("Second part: this session has no music. Sit quietly and stay calm.")


class Experiment:
    def __init__(self, context: Context, audience: Audience, queues: Queues) -> None:
        self._store, self._audience, self._queues = context.store, audience, queues

    def request(self, person: PlaylistState, request: ProtocolRequest) -> Iterator[Event]:
        run, followed = person.run, person.followed
        if request.action == "abandon":
            if run and run.active:
                yield from self.abandon(person, request)
                yield from self._queues.renew(person, request, "start")
        elif run and run.active:
            yield self._notice(person, request, phrase("A session is already under way."))
        elif followed is None or not followed.open or followed.lost:
            message = phrase(
                "A session needs clear EEG: put on the headband and start recording first."
            )
            yield self._notice(person, request, message)
        else:
            person.protocol_seed = person.protocol_seed or request.id
            number = run.number + (run.phase == "done") if run else 1
            person.run = run = ExperimentState(
                session=f"peng-{number}-{derive_id(request.id)[:8]}",
                number=number,
                condition=condition_of(person.protocol_seed, number),
                phase="stimulus",
                start=followed.reached,
                stimulus_s=request.stimulus_s,
                adjustment_s=request.adjustment_s,
            )
            yield from _marks(person, run)
            yield self._record(person, run, request)
            yield self._queues.silence(person, request, _STIMULUS)

    def advance(self, person: PlaylistState, run: ExperimentState, event: Event) -> Iterator[Event]:
        """Move on to whichever phase the EEG has reached by `event.time`."""
        elapsed_s = (event.time - run.start).total_seconds()
        if elapsed_s >= run.stimulus_s + run.adjustment_s:
            was_silent, run.phase = run.silent, "done"
            yield self._record(person, run, event)
            if was_silent:
                yield from self._queues.renew(person, event, "start")
        elif run.phase == "stimulus" and elapsed_s >= run.stimulus_s:
            run.phase = "adjustment"
            yield self._record(person, run, event)
            if run.silent:
                yield self._queues.silence(person, event, _STATIC)
            else:
                yield from self._queues.renew(person, event, "protocol")

    def conclude(self, person: PlaylistState, scale: ChangeScale) -> Iterator[Event]:
        """A Change Scale also comes if the recording stops early; that session does not count."""
        run = person.run
        if run is None or run.session != scale.session or run.phase != "done":
            return
        yield self._record(person, run, scale)
        for marker in MARKER_TITLES:
            if change := scale.changes.get(marker):
                yield SessionChange(
                    **self._audience.header(person, scale, marker),
                    session=run.session,
                    number=run.number,
                    condition=run.condition,
                    marker=marker,
                    scale=change,
                )

    def interrupt(self, person: PlaylistState, event: Event) -> Iterator[Event]:
        """The recording is over. A session within an epoch of its end is complete."""
        run, followed = person.run, person.followed
        if run and run.active and followed:
            elapsed_s = (followed.reached - run.start).total_seconds()
            if elapsed_s + EPOCH_S < run.stimulus_s + run.adjustment_s:
                yield from self.abandon(person, event)
            else:
                run.phase = "done"
                yield self._record(person, run, event)

    def abandon(self, person: PlaylistState, event: Event) -> Iterator[Event]:
        if person.run:
            person.run.phase = "abandoned"
            stopped_at = person.followed.reached if person.followed else event.time
            for mark in _marks(person, person.run):
                yield replace(mark, id=derive_id(mark.id, "stopped"), stopped_at=stopped_at)
            yield self._record(person, person.run, event)

    def _record(self, person: PlaylistState, run: ExperimentState, cause: Event) -> ProtocolSession:
        scale = cause if isinstance(cause, ChangeScale) else None
        session = ProtocolSession(
            **self._audience.header(person, cause, "protocol"),
            session=run.session,
            number=run.number,
            condition=run.condition if run.phase in ("adjustment", "done") else None,
            phase=run.phase,
            start=run.start,
            stimulus_s=run.stimulus_s,
            adjustment_s=run.adjustment_s,
            changes=scale.changes if scale else {},
            reasons=scale.reasons if scale else {},
        )
        self._store.put(PROTOCOL_SESSIONS, run.session, session, group=person.participant)
        return session

    def _notice(self, person: PlaylistState, cause: Event, message: str) -> Notice:
        header = self._audience.header(person, cause, "notice")
        return Notice(**header, about="protocol", message=message)


def _marks(person: PlaylistState, run: ExperimentState) -> Iterator[PhaseMark]:
    for phase, offset_s, duration_s, reference in (
        ("stimulus", 0.0, run.stimulus_s, None),
        ("adjustment", run.stimulus_s, run.adjustment_s, "stimulus"),
    ):
        yield PhaseMark(
            id=derive_id("mood.phase", person.participant, run.session, phase),
            site=person.site,
            participant=person.participant,
            time=run.start + timedelta(seconds=offset_s),
            session=run.session,
            phase=phase,
            duration_s=duration_s,
            reference=reference,
        )
