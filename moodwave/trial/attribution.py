"""Whose data is this? Everything that needs the answer gets it from an `Attribution`.

A recording is what a device sent under one type, name and start, and a report is a recording of one
instant. An attribution covers a span of one recording. Once made, it decides for all that arrives
for that span, until a correction supersedes it.
"""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Literal, NamedTuple

from msgspec import UNSET, Struct
from msgspec.structs import replace

from moodwave.events import Chunk, Event, SampledChunk, derive_id, doc
from moodwave.events.attribution import attribution_of
from moodwave.events.identity import Basis
from moodwave.trial.custody import ERASED, Custody, Period, period_at, periods_within
from moodwave.trial.uploads import stamp

END_NOTED_EVERY = timedelta(minutes=2)
"""So that a live stream costs few writes, its data may reach this far beyond the noted `end`."""
INSTANT = timedelta(microseconds=1)

Status = Literal["active", "held", "discarded", "erased", "superseded", "replaced"]
Doubt = Literal["unassigned", "shared", "clock", "hand-over"]
RETIRED: tuple[Status, ...] = ("superseded", "replaced")


class Attribution(Struct, kw_only=True, frozen=True):
    """Whose a span of one recording is, and on what grounds."""

    id: str
    site: str
    device: Annotated[str | None, doc("Null for a report that came by HTTP.")]
    type: Annotated[str, doc("What was uploaded, such as `eeg.chunk` or `report.diary`.")]
    recording: Annotated[str, doc("The device's name for it; for a report, a digest.")]
    recording_start: Annotated[datetime, doc("When the whole recording began.")]
    first_sample: Annotated[int, doc("Where in the recording this span begins.")] = 0
    start: datetime
    end: Annotated[datetime, doc("Until it has `ended`, up to two minutes behind the data.")]
    ended: bool = False
    claimed: Annotated[str | None, doc("Whom the upload named.")] = None
    presumed: Annotated[str | None, doc("Under whom its raw data travels.")] = None
    participant: Annotated[str | None, doc("Whose it is. Null is nobody's, for now.")] = None
    candidates: Annotated[tuple[str, ...], doc("Whose it could be.")] = ()
    basis: Basis = "none"
    status: Annotated[
        Status,
        doc(
            "Only `active` data is processed and exported. `held` waits for staff, and `discarded` "
            "is nobody's by their word. `superseded` is being moved, and is then `replaced`."
        ),
    ] = "active"
    doubt: Annotated[Doubt | None, doc("Why it is held.")] = None
    clock_ahead_s: Annotated[float, doc("How wrong the device said that its clock was.")] = 0.0
    revision: int = 1
    received_at: datetime

    def data_end(self, now: datetime) -> datetime:
        """The latest that its data can reach."""
        return self.end if self.ended else max(self.end, min(self.end + END_NOTED_EVERY, now))


class Part(NamedTuple):
    """Some of an upload, and the attribution that it falls under."""

    upload: Event
    attribution: Attribution
    is_news: bool
    """The attribution is new or has changed, and must be stored before the upload is published."""


def recording_name(upload: Event) -> str:
    return upload.recording if isinstance(upload, Chunk) else stamp(replace(upload), upload.time).id


def recording_start(upload: Event) -> datetime:
    return upload.start if isinstance(upload, Chunk) else upload.time


def divide(
    upload: Event,
    received_at: datetime,
    custody: Custody,
    known: Sequence[Attribution],
    ahead: timedelta = timedelta(),
    not_before: datetime | None = None,
) -> Iterator[Part]:
    """Cut an upload wherever its owner changes. `known` are all its recording's attributions.

    Its clock may be `ahead`. A new attribution has no id yet, nor a start before `not_before`.
    """
    end = _end_of(upload, received_at, known)
    periods = custody.periods(upload.participant, ahead)
    standing = sorted((row for row in known if row.status not in RETIRED), key=lambda r: r.start)
    rest: Event | None = upload
    while rest is not None:
        has_samples = isinstance(rest, SampledChunk) and rest.samples.size > 0
        at = rest.time if has_samples else max(end - INSTANT, recording_start(upload))
        row = next((row for row in reversed(standing) if row.start <= at), None)
        limit = at if row is None else _reach(row, periods)
        if row is None or limit <= at:
            floor = max(filter(None, (recording_start(upload), limit if row else None, not_before)))
            row = _new(rest, received_at, custody, periods, at, min(floor, at), known)
            row = replace(row, clock_ahead_s=ahead.total_seconds())
            limit = period_at(periods, at).end
        limit = min([limit, *(later.start for later in standing if later.start > at)])
        handover = period_at(periods, at).end if row.ended else limit
        piece, rest = _cut(rest, limit, handover) if has_samples else (rest, None)
        reached = piece.end_time if isinstance(piece, SampledChunk) else end
        ends = not row.ended and (not isinstance(piece, Chunk) or piece.final)
        if is_news := not row.id or ends or reached > row.end + END_NOTED_EVERY:
            last = max(reached, row.end)
            row = replace(row, end=last, ended=row.ended or ends, received_at=received_at)
        yield Part(piece, row, is_news)


def with_id(part: Part, now: datetime, taken: Callable[[str], bool]) -> Part:
    """Give a new attribution the id that its events imply, if it can have that one."""
    row = part.attribution
    if row.id:
        return part
    usual = attribution_of(stamp(replace(part.upload, participant=row.presumed), now)) or ""
    is_usual = row.status == "active" and (row.revision, row.start) == (1, row.recording_start)
    own_id = usual if is_usual and not taken(usual) else _own_id(row)
    return part._replace(attribution=replace(row, id=own_id))


def as_published(part: Part, now: datetime) -> Event:
    """The upload as the stages get it: a later span is a recording of its own, from sample 0."""
    row, event = part.attribution, replace(part.upload, participant=part.attribution.presumed)
    if isinstance(event, SampledChunk) and row.first_sample:
        first = event.first_sample - row.first_sample
        lost = min(event.lost_before, first)
        event = replace(event, start=row.start, first_sample=first, lost_before=lost)
    if isinstance(event, Chunk):
        event.attribution_id = UNSET if attribution_of(event) == row.id else row.id
    elif attribution_of(stamp(event, now)) != row.id:
        event.attribution_id = row.id
    return stamp(event, now)


def as_uploaded(event: Event, row: Attribution) -> Event:
    """Undoes `as_published`."""
    event = replace(event, participant=row.claimed, attribution_id=UNSET)
    if isinstance(event, SampledChunk) and row.first_sample:
        first = event.first_sample + row.first_sample
        event = replace(event, start=row.recording_start, first_sample=first)
        event.time = event.time_of(first)
    return event


def decided(row: Attribution, participant: str | None, revision: int) -> Attribution:
    """The revision of an attribution in which staff have said whose it is: None is nobody's."""
    earlier = tuple(sorted({*row.candidates, *filter(None, [row.participant])}))
    row = replace(
        row,
        presumed=participant,
        participant=participant,
        candidates=(participant,) if participant else earlier,
        basis="coordinator",
        doubt=None,
        status="active" if participant else "discarded",
        revision=revision,
    )
    return replace(row, id=_own_id(row))


def next_revision(known: Sequence[Attribution]) -> int:
    return 1 + max((row.revision for row in known if row.status in RETIRED), default=0)


def is_overturned(row: Attribution, before: Custody, after: Custody, now: datetime) -> bool:
    """Whether a change in who had the device takes away the grounds for an attribution."""
    if row.basis == "coordinator":
        return False
    noted, end = timedelta(seconds=row.clock_ahead_s), row.data_end(now)
    ahead = noted or after.clock_offset(row.end, row.received_at)
    was = periods_within(before.periods(row.claimed, noted), row.start, end)
    is_now = periods_within(after.periods(row.claimed, ahead), row.start, end)
    still_possible = all(row.participant in p.candidates and not p.doubted for p in is_now)
    agrees = all(p.candidates == row.candidates and not p.doubted for p in is_now)
    stands = row.status == "active" and (agrees or (row.basis == "eeg" and still_possible))
    return was != is_now and not stands


def _end_of(upload: Event, received_at: datetime, known: Sequence[Attribution]) -> datetime:
    if isinstance(upload, SampledChunk):
        return upload.end_time
    if not isinstance(upload, Chunk):
        return upload.time + INSTANT
    if upload.samples.size == 0:
        return max((row.end for row in known if row.status not in RETIRED), default=upload.start)
    return max(upload.start + INSTANT, min(upload.end_time, received_at))


def _reach(row: Attribution, periods: list[Period]) -> datetime:
    """An attribution that has not ended takes new data until the device next changes hands."""
    return row.end if row.ended else period_at(periods, max(row.start, row.end - INSTANT)).end


def _cut(upload: Event, limit: datetime, handover: datetime) -> tuple[Event, Event | None]:
    """What lies before `limit`, which then ends its recording, and the rest if there is any."""
    assert isinstance(upload, SampledChunk)
    index = max(upload.index_at(limit), upload.first_sample + 1)
    if index >= upload.end_sample:
        is_last = upload.index_at(handover) == upload.end_sample
        return replace(upload, final=True) if is_last else upload, None
    rest = upload.from_sample(index)
    rest.time = rest.time_of(index)
    return replace(upload.until_sample(index), final=True), rest


def _new(
    upload: Event,
    received_at: datetime,
    custody: Custody,
    periods: list[Period],
    at: datetime,
    floor: datetime,
    known: Sequence[Attribution],
) -> Attribution:
    period, began, first_sample = period_at(periods, at), recording_start(upload), 0
    start, candidates = max(floor, period.start), period.candidates
    doubt: Doubt | None = "clock" if period.doubted else None
    if isinstance(upload, SampledChunk):
        first_sample = min(upload.index_at(start), upload.first_sample)
        start = upload.time_of(first_sample)
    elif candidates and period.start > began:  # without a rate it cannot be cut
        spanned = periods_within(periods, began, at + INSTANT)
        candidates = tuple(sorted({name for span in spanned for name in span.candidates}))
        doubt = "hand-over"
    if not candidates:
        candidates, doubt = tuple(sorted(custody.latest_holders(at))), "unassigned"
    elif len(candidates) > 1 and upload.keyed_by == "participant":  # only EEG can name its wearer
        doubt = doubt or "shared"
    sole = candidates[0] if len(candidates) == 1 and not doubt else None
    return Attribution(
        id="",
        site=upload.site,
        device=upload.device,
        type=upload.type_name(),
        recording=known[0].recording if known else recording_name(upload),
        recording_start=began,
        first_sample=first_sample,
        start=start,
        end=start + INSTANT,
        claimed=upload.participant,
        presumed=sole,
        participant=sole,
        candidates=candidates,
        basis="assignment" if sole else "none",
        status="erased" if ERASED in candidates else "held" if doubt else "active",
        doubt=doubt,
        revision=next_revision(known),
        received_at=received_at,
    )


def _own_id(row: Attribution) -> str:
    times = row.recording_start.timestamp(), row.start.timestamp()
    return derive_id("attribution", row.device, row.type, row.recording, *times, row.revision)
