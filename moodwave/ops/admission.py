"""Turns an upload into events that have an owner, or says why not. Every way in is here."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from msgspec.structs import replace

from moodwave.events import Chunk, Event, Refusal, RefusedError, decode
from moodwave.events.attribution import attribution_of
from moodwave.events.codec import MalformedError
from moodwave.events.commands import ClockWarning, Reply
from moodwave.events.reports import Phq9, Questionnaire
from moodwave.mqtt import topics
from moodwave.ops import corrections
from moodwave.ops.safety import follow_report, raise_alert
from moodwave.storage.attributions import Attributions
from moodwave.storage.locks import lock_at
from moodwave.storage.protocols import history_at
from moodwave.storage.refusals import file_refusals
from moodwave.storage.registry import Registry
from moodwave.streaming.message import refusal_of
from moodwave.trial import attribution
from moodwave.trial.attribution import END_NOTED_EVERY, Attribution, Part
from moodwave.trial.custody import ERASED, Custody
from moodwave.trial.entities import Participant
from moodwave.trial.field_errors import WrongValueError, explain_malformed
from moodwave.trial.instruments import Instrument, ScoreError, score_report
from moodwave.trial.safety import Instruments, positive_answer
from moodwave.trial.uploads import check_upload, clues_in, read_upload, stamp

SERVICE = "gateway"
ENTERED = "entered"
"""How the `source` of a refused report begins, if a person entered it."""
_SCORE_FIELDS = ("answers", "score", "severity")
_RECORDINGS_CACHED = 5000
_WITHDRAWN = "it may be of someone who has withdrawn, so it was not kept"
_NOT_ASSIGNED = "the claimed participant was not assigned to this device at that time"


class WithdrawnError(RefusedError):
    """It may belong to someone who has withdrawn, so not even a dead letter may keep it."""


class StudyLockedError(RefusedError):
    """It is kept, and can be replayed if its study is unlocked."""


class BusyError(RefusedError):
    """Its recording is being moved. It can be sent again in a moment."""


def admit(
    registry: Registry,
    site: str,
    device: str,
    kind: str,
    payload: bytes,
    now: datetime,
    *,
    received_at: datetime | None = None,
    owner: str | None = None,
) -> list[Event]:
    """The events to publish for an upload that came on `{site}/{device}/up/{kind}`.

    A replay gives the time of first receipt, and staff may name the `owner`. However this ends, a
    positive safety answer has its alert by then.
    """
    events: list[Event] = []
    try:
        events += _admit(registry, site, device, kind, payload, now, received_at or now, owner)
        return events
    finally:
        may_answer = kind == "report" or not events
        if may_answer and (answer := positive_answer(payload, _instruments(registry, site))):
            source = attribution_of(events[0]) if events else None
            is_replay = received_at is not None
            raise_alert(registry, site, device, answer, received_at or now, source, is_replay)


def _admit(
    registry: Registry,
    site: str,
    device: str,
    kind: str,
    payload: bytes,
    now: datetime,
    received_at: datetime,
    owner: str | None,
) -> list[Event]:
    known = registry.device(device)
    if known is None or known.site != site:
        raise RefusedError("unknown device: it is not registered at this site")
    upload = read_upload(kind, payload)
    _check(registry, upload, site, device, now)
    if not isinstance(upload, Chunk) and upload.keyed_by == "device":
        return [stamp(_about_device(registry, upload, device, received_at), now)]
    parts = None if owner else _continued(registry, upload, received_at)
    parts = parts or _attributed(registry, upload, received_at, owner=owner)
    return [attribution.as_published(part, now) for part in parts]


def admit_report(
    registry: Registry,
    who: Participant,
    payload: bytes,
    now: datetime,
    read: Callable[[bytes], Event] = decode,
    is_replay: bool = False,
) -> Event:
    """The same for a report that a participant or staff entered, which `read` decodes.

    One that is refused for its score or by a lock is kept for review, as a device's would be.
    """
    report = None
    try:
        return (report := _admit_report(registry, who, read(payload), now))
    except RefusedError as error:
        if not is_replay and _is_for_review(error):
            about = Event(site=who.site, participant=who.id, received_at=now)
            where = f"{ENTERED}/{who.id}/{now.astimezone(registry.time_zone(who.site)):%F}"
            file_refusals(registry.store, [refusal_of(SERVICE, where, payload, str(error), about)])
        raise
    finally:
        if answer := positive_answer(payload, _instruments(registry, who.site)):
            answer = answer._replace(claimed=who.id, time=report.time if report else answer.time)
            source = attribution_of(report) if report else None
            raise_alert(registry, who.site, None, answer, now, source, is_replay)


def _is_for_review(error: RefusedError) -> bool:
    if not isinstance(error, MalformedError):
        return isinstance(error, ScoreError | StudyLockedError)
    fault = explain_malformed(error)
    return isinstance(fault, WrongValueError) and fault.field.partition("[")[0] in _SCORE_FIELDS


def _admit_report(registry: Registry, who: Participant, report: Event, now: datetime) -> Event:
    report.participant = who.id
    _check(registry, report, who.site, None, now)
    [part] = _attributed(registry, report, now)
    if part.attribution.status == "discarded":
        raise RefusedError("this report was voided: to enter it again, give it another time")
    if part.attribution.status == "held":
        raise RefusedError(_why_not(part.attribution))
    return attribution.as_published(part, now)


def readmit(registry: Registry, event: Event, retired: Attribution, now: datetime) -> list[Event]:
    """The events that take the place of raw data whose attribution has been superseded."""
    upload = attribution.as_uploaded(event, retired)
    received_at = min(event.received_at or now, retired.received_at + END_NOTED_EVERY)
    with registry.database.transaction():
        parts = _attributed(registry, upload, received_at, retired=retired)
        if parts and isinstance(upload, Phq9 | Questionnaire):
            follow_report(registry, retired, parts[0].attribution)
    return [attribution.as_published(part, now) for part in parts]


def refuse(
    registry: Registry, topic: str, payload: bytes, error: RefusedError, now: datetime
) -> Refusal:
    """Keep a refused upload for staff, unless it may be of someone who has withdrawn."""
    site, device, _ = topics.parse_up(topic)
    candidates = refusal_candidates(registry, device, payload, now)
    if isinstance(error, WithdrawnError) or ERASED in candidates:
        return refusal_of(SERVICE, topic, b"", _WITHDRAWN, Event(site=site, time=now))
    sole = candidates[0] if len(candidates) == 1 else None
    about = Event(site=site, device=device, participant=sole, received_at=now)
    letter = refusal_of(SERVICE, topic, payload, str(error), about)
    letter.candidates = candidates
    file_refusals(registry.store, [letter])
    return letter


def refusal_candidates(
    registry: Registry, device: str, payload: bytes, received_at: datetime
) -> tuple[str, ...]:
    """Whose a refused upload may be, by its claim, its own time or else the time it came."""
    clues = clues_in(payload)
    if clues.participant in registry.withdrawn():
        return (ERASED,)
    claimed = clues.participant if registry.participant(clues.participant or "") else None
    when = clues.time or received_at
    return tuple(sorted(registry.custody(device).possible_wearers(when, received_at, claimed)))


def _check(registry: Registry, upload: Event, site: str, device: str | None, now: datetime) -> None:
    check_upload(upload, site, device, now)
    if not isinstance(upload, Reply) and (lock := lock_at(registry, site)):
        raise StudyLockedError(f"study {lock.study} is locked: this is kept, but not as its data")
    if isinstance(upload, Questionnaire):
        score_report(upload, _instruments(registry, site)(upload.time))


def _instruments(registry: Registry, site: str) -> Instruments:
    def as_worded(when: datetime | None) -> Mapping[str, Instrument]:
        day = (when or datetime.now(UTC)).astimezone(registry.time_zone(site)).date()
        return history_at(registry, site).instruments(day)

    return as_worded


def _about_device(registry: Registry, upload: Event, device: str, received_at: datetime) -> Event:
    """A reply or a clock warning needs no wearer, but goes with theirs if there is one."""
    if isinstance(upload, ClockWarning):  # it holds for whoever has the device next
        corrections.note_clock_error(registry, device, upload.ahead_s, received_at)
    custody = registry.custody(device)
    holders, latest = custody.holders(upload.time), custody.latest_holders(upload.time)
    if upload.participant in registry.withdrawn() or latest == {ERASED}:
        raise WithdrawnError(_WITHDRAWN)
    if upload.participant is not None and upload.participant not in holders:
        raise RefusedError(_NOT_ASSIGNED)
    if len(holders) == 1:
        [upload.participant] = holders
    return upload


def _continued(registry: Registry, upload: Event, received_at: datetime) -> list[Part]:
    """More of a recording that this process knows, if the table needs no change for it."""
    if not isinstance(upload, Chunk) or not (known := _recent(registry).get(_key(upload))):
        return []
    parts = list(attribution.divide(upload, received_at, _custody(registry, upload), known))
    plain = all(part.attribution.status != "erased" and not part.is_news for part in parts)
    return parts if plain else []


def _attributed(
    registry: Registry,
    upload: Event,
    received_at: datetime,
    owner: str | None = None,
    retired: Attribution | None = None,
) -> list[Part]:
    """Decide from the record as it is, and write down what was decided."""
    table, kept, recent = Attributions(registry.database), [], _recent(registry)
    with registry.database.transaction():
        custody = _custody(registry, upload)
        known = _known(table, upload, custody, retired)
        is_moving = any(row.status == "superseded" for row in known)
        if is_moving and isinstance(upload, Chunk) and not retired:  # or it would overtake the rest
            raise BusyError("its recording is being moved: send it again in a moment")
        parts = list(attribution.divide(upload, received_at, custody, known, retired))
        in_doubt = parts[0].attribution.doubt in ("unassigned", "shared")
        for part in parts:
            row = part.attribution
            if row.status == "erased" or (not row.id and _claims_withdrawn(registry, row)):
                continue
            if row.id:
                if owner and row.status != "held" and row.participant != owner:
                    raise RefusedError(f"it is part of {row.id}: say whose that recording is")
                if part.is_news:
                    table.note_extent(row)
            elif owner:
                corrections.check_owner(registry, row, owner)
                table.put(row := attribution.decided(row, owner, row.revision))
            elif not retired and len(parts) == 1 and in_doubt and row.status == "held":
                raise RefusedError(_why_not(row))
            else:
                row = attribution.with_id(part, received_at, table.get).attribution
                table.put(row)
            known = [*(other for other in known if other.id != row.id), row]
            kept.append(part._replace(attribution=row))
    if not kept and retired is None:
        raise WithdrawnError(_WITHDRAWN)
    if isinstance(upload, Chunk) and retired is None:
        recent[_key(upload)] = known
        recent.move_to_end(_key(upload))
        if len(recent) > _RECORDINGS_CACHED:
            recent.popitem(last=False)
    return kept


def _known(
    table: Attributions, upload: Event, custody: Custody, retired: Attribution | None
) -> list[Attribution]:
    """Its recording's attributions. A report is the same whether or not it names its owner."""
    start = attribution.recording_start(upload)

    def named(name: str) -> list[Attribution]:
        return table.of_recording(upload.device, upload.type_name(), name, start)

    known = named(retired.recording if retired else attribution.recording_name(upload))
    if known or isinstance(upload, Chunk):
        return known
    if upload.participant:
        unnamed = named(attribution.recording_name(replace(upload, participant=None)))
        return unnamed if any(row.participant == upload.participant for row in unnamed) else []
    if len(holders := custody.holders(start)) == 1:
        return named(attribution.recording_name(replace(upload, participant=min(holders))))
    return []


def _custody(registry: Registry, upload: Event) -> Custody:
    if upload.device is None:
        return corrections.own_custody(registry, upload.participant or "")
    return registry.custody(upload.device)


def _claims_withdrawn(registry: Registry, row: Attribution) -> bool:
    return row.claimed is not None and row.claimed in registry.withdrawn()


def _why_not(row: Attribution) -> str:
    if row.device is None:
        return (
            f"it is dated {row.start:%Y-%m-%d %H:%M} UTC, which is before {row.claimed} consented"
        )
    if row.claimed:
        return _NOT_ASSIGNED
    if row.doubt == "shared":
        return "this device is shared: say whose message it is in `participant`"
    return "the device was assigned to nobody at that time: assign it and replay"


def _recent(registry: Registry) -> OrderedDict[tuple[object, ...], list[Attribution]]:
    return registry.cached("recent-attributions", "", OrderedDict)


def _key(chunk: Chunk) -> tuple[object, ...]:
    return chunk.device, chunk.type_name(), chunk.recording, chunk.start
