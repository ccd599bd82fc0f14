"""Turns an upload into events that have an owner, or says why not. Every way in is here."""

from collections import OrderedDict
from datetime import datetime, timedelta

from moodwave.events import Chunk, Event, Refusal, RefusedError
from moodwave.events.commands import ClockWarning
from moodwave.mqtt import topics
from moodwave.ops import corrections
from moodwave.storage.attributions import Attributions
from moodwave.storage.refusals import file_refusals
from moodwave.storage.registry import Registry
from moodwave.streaming.message import refusal_of
from moodwave.trial import attribution
from moodwave.trial.attribution import Attribution, Part
from moodwave.trial.custody import ERASED, Custody
from moodwave.trial.entities import Participant
from moodwave.trial.uploads import check_upload, clues_in, read_upload, stamp

SERVICE = "gateway"
_RECORDINGS_CACHED = 5000
_WITHDRAWN = "it may be of someone who has withdrawn, so it was not kept"


class WithdrawnError(RefusedError):
    """It may belong to someone who has withdrawn, so not even a dead letter may keep it."""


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

    A replay gives the time of first receipt, and staff may name the `owner`.
    """
    known = registry.device(device)
    if known is None or known.site != site:
        raise RefusedError("unknown device: it is not registered at this site")
    upload = read_upload(kind, payload)
    check_upload(upload, site, device, now)
    if not isinstance(upload, Chunk) and upload.keyed_by == "device":
        return [_about_device(registry, upload, device, now)]
    end = upload.end_time if isinstance(upload, Chunk) else upload.time
    ahead = registry.custody(device).clock_offset(end, received_at or now)
    parts = _continued(registry, upload, now, ahead) or _attributed(
        registry, upload, now, ahead, owner=owner
    )
    return [attribution.as_published(part, now) for part in parts]


def admit_report(registry: Registry, who: Participant, report: Event, now: datetime) -> Event:
    """The event to publish for a report that a participant or staff entered."""
    report.participant = who.id
    check_upload(report, who.site, None, now)
    return attribution.as_published(_attributed(registry, report, now, timedelta())[0], now)


def readmit(registry: Registry, event: Event, retired: Attribution, now: datetime) -> list[Event]:
    """The events that take the place of raw data whose attribution has been superseded."""
    upload, ahead = (
        attribution.as_uploaded(event, retired),
        timedelta(seconds=retired.clock_ahead_s),
    )
    if retired.device and not ahead:
        ahead = registry.custody(retired.device).clock_offset(retired.end, retired.received_at)
    parts = _attributed(registry, upload, now, ahead, retired=retired)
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
    clues, custody = clues_in(payload), registry.custody(device)
    if clues.participant in registry.withdrawn():
        return (ERASED,)
    if any(spell.participant == clues.participant for spell in custody.assignments):
        return (clues.participant or "",)
    if clues.time is None:
        return tuple(sorted(custody.latest_holders(received_at)))
    corrected = clues.time - custody.clock_offset(clues.time, received_at)
    if holders := custody.holders(clues.time):
        return tuple(sorted(holders | custody.holders(corrected)))
    return tuple(sorted(custody.latest_holders(clues.time) | custody.latest_holders(received_at)))


def _about_device(registry: Registry, upload: Event, device: str, now: datetime) -> Event:
    """A reply or a clock warning needs no wearer, but goes with theirs if there is one."""
    custody = registry.custody(device)
    holders = custody.holders(upload.time)
    if upload.participant in registry.withdrawn() or custody.latest_holders(upload.time) == {
        ERASED
    }:
        raise WithdrawnError(_WITHDRAWN)
    if upload.participant is not None and upload.participant not in holders:
        raise RefusedError("the claimed participant was not assigned to this device at that time")
    if len(holders) == 1:
        [upload.participant] = holders
    if isinstance(upload, ClockWarning):
        corrections.note_clock_error(registry, device, upload.ahead_s, now)
    return stamp(upload, now)


def _continued(registry: Registry, upload: Event, now: datetime, ahead: timedelta) -> list[Part]:
    """More of a recording that this process knows, if the table needs no change for it."""
    if not isinstance(upload, Chunk) or not (known := _recent(registry).get(_key(upload))):
        return []
    parts = list(attribution.divide(upload, now, _custody(registry, upload), known, ahead))
    plain = all(part.attribution.status == "active" and not part.is_news for part in parts)
    return parts if plain else []


def _attributed(
    registry: Registry,
    upload: Event,
    now: datetime,
    ahead: timedelta,
    owner: str | None = None,
    retired: Attribution | None = None,
) -> list[Part]:
    """Decide from the record as it is, and write down what was decided."""
    table, kept, recent = Attributions(registry.database), [], _recent(registry)
    with registry.database.transaction():
        known, custody = _known(table, upload, retired), _custody(registry, upload)
        if retired is None and any(row.status == "superseded" for row in known):
            raise BusyError("its recording is being moved: send it again in a moment")
        parts = list(
            attribution.divide(
                upload, now, custody, known, ahead, retired.start if retired else None
            )
        )
        for part in parts:
            row = part.attribution
            if row.status == "erased" or (not row.id and _claims_withdrawn(registry, row)):
                continue
            if row.id:
                if part.is_news:
                    table.note_extent(row)
            elif owner:
                corrections.check_owner(registry, row, owner)
                table.put(row := attribution.decided(row, owner, row.revision))
            elif retired is None and len(parts) == 1 and row.doubt in ("unassigned", "shared"):
                raise RefusedError(_why_not(row))
            else:
                row = attribution.with_id(part, now, lambda i: bool(table.get(i))).attribution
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


def _known(table: Attributions, upload: Event, retired: Attribution | None) -> list[Attribution]:
    name = retired.recording if retired else attribution.recording_name(upload)
    start = attribution.recording_start(upload)
    return table.of_recording(upload.device, upload.type_name(), name, start)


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
        return "the claimed participant was not assigned to this device at that time"
    if row.doubt == "shared":
        return "this device is shared: say whose message it is in `participant`"
    return "the device was assigned to nobody at that time: assign it and replay"


def _recent(registry: Registry) -> OrderedDict[tuple[object, ...], list[Attribution]]:
    return registry.cached("recent-attributions", "", OrderedDict)


def _key(chunk: Chunk) -> tuple[object, ...]:
    return chunk.device, chunk.type_name(), chunk.recording, chunk.start
