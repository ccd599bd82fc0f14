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

from moodwave.events import Chunk, Event, RefusedError, SampledChunk, derive_id, doc
from moodwave.events.attribution import attribution_of
from moodwave.events.identity import Basis
from moodwave.trial.custody import ERASED, SURELY_AHEAD, Custody, Period, period_at, periods_within
from moodwave.trial.uploads import stamp

END_NOTED_EVERY = timedelta(minutes=2)
"""So that a live stream costs few writes, its data may reach this far beyond the noted `end`."""
INSTANT = timedelta(microseconds=1)

Status = Literal["active", "held", "discarded", "erased", "superseded", "replaced"]
Doubt = Literal["unassigned", "shared", "clock", "hand-over", "reused-name"]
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
    doubt: Annotated[Doubt | None, doc("Why the assignments gave it no owner.")] = None
    clock_ahead_s: Annotated[float, doc("How wrong the device said that its clock was.")] = 0.0
    revision: int = 1
    received_at: Annotated[datetime, doc("When the data at its `end` arrived.")]

    @property
    def possible_owners(self) -> tuple[str, ...]:
        """Its owner or, while it has none, its candidates."""
        return (self.participant,) if self.participant else self.candidates

    @property
    def clock_ahead(self) -> timedelta:
        return timedelta(seconds=self.clock_ahead_s)

    def data_end(self, now: datetime) -> datetime:
        """The latest that its data can reach."""
        if self.ended:
            return self.end
        unnoted, is_ahead = self.end + END_NOTED_EVERY, self.end > self.received_at
        return unnoted if is_ahead else max(self.end, min(unnoted, now))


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
    retired: Attribution | None = None,
) -> Iterator[Part]:
    """Cut an upload wherever its owner changes. `known` are all its recording's attributions.

    A new attribution has no id yet. `retired` is the one that the upload was under, if any.
    """
    standing = sorted((row for row in known if row.status not in RETIRED), key=lambda r: r.start)
    earliest = retired.start if retired else recording_start(upload)
    standing = [row for row in standing if row.end > earliest]
    rest: Event | None = upload
    while rest is not None:
        at = max(_deciding_time(rest, received_at, standing), earliest)
        row = next((row for row in reversed(standing) if row.start <= at), None)
        floor = _reach(row, custody) if row else earliest
        if row is None or floor <= at:
            row = _new(rest, received_at, custody, at, floor, known, retired)
        elif retired is None:
            _check_claim(upload, row)
        periods = custody.periods(row.claimed, row.clock_ahead)
        handover = period_at(periods, at).end
        limit = _reach(row, custody) if row.id else handover
        limit = min([limit, *(later.start for later in standing if later.start > at)])
        piece, rest = _cut(rest, limit, handover if row.ended else limit)
        reached = piece.end_time if isinstance(piece, SampledChunk) else at + INSTANT
        ends = not row.ended and _ends_attribution(piece)
        if is_news := not row.id or ends or reached > row.data_end(received_at):
            end, latest = max(reached, row.end), max(received_at, row.received_at)
            row = replace(row, end=end, ended=row.ended or ends, received_at=latest)
        yield Part(piece, row, is_news)


def with_id(part: Part, now: datetime, taken: Callable[[str], object]) -> Part:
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
        status="active" if participant else "discarded",
        revision=revision,
    )
    return replace(row, id=_own_id(row))


def next_revision(known: Sequence[Attribution]) -> int:
    return 1 + max((row.revision for row in known if row.status in RETIRED), default=0)


def closed(row: Attribution, custody: Custody, now: datetime) -> Attribution:
    """The attribution with all the data that it may have, and no room for more."""
    return replace(row, end=max(row.end, min(row.data_end(now), _reach(row, custody))), ended=True)


def reconsidered(
    row: Attribution,
    before: Custody,
    after: Custody,
    now: datetime,
    *,
    keep_owned: bool = False,
    ahead: timedelta | None = None,
) -> Attribution:
    """An attribution after a change in who had the device, or news that its clock was `ahead`.

    If that takes its grounds away it is superseded, or else kept and closed.
    """
    start = row.start if row.first_sample else row.recording_start
    end = closed(row, before, now).end
    was = periods_within(before.periods(row.claimed, row.clock_ahead), start, end)
    if ahead is not None:
        row = replace(row, clock_ahead_s=ahead.total_seconds())
    is_now = periods_within(after.periods(row.claimed, row.clock_ahead), start, end)
    if was == is_now:
        return row
    possible = all(row.participant in period.candidates and not period.doubted for period in is_now)
    plainly_theirs = possible and all(len(period.candidates) == 1 for period in is_now)
    kept = keep_owned or plainly_theirs or (possible and row.basis == "eeg")
    if row.basis == "coordinator" or row.status == "erased" or (row.status == "active" and kept):
        return replace(row, end=end, ended=True)
    return replace(row, status="superseded")


def _deciding_time(upload: Event, received_at: datetime, rows: Sequence[Attribution]) -> datetime:
    """The time of its first sample. What cannot be cut goes by its end."""
    if isinstance(upload, SampledChunk):
        return upload.time_of(min(upload.first_sample, upload.end_sample - 1))
    if not isinstance(upload, Chunk):
        return upload.time
    if upload.samples.size == 0:
        return max((row.end for row in rows), default=upload.start) - INSTANT
    return min(upload.end_time, received_at) - INSTANT


def _ends_attribution(piece: Event) -> bool:
    """Without a rate, a final chunk's end is an estimate, which an earlier chunk's can pass."""
    return piece.final if isinstance(piece, SampledChunk) else not isinstance(piece, Chunk)


def _reach(row: Attribution, custody: Custody) -> datetime:
    """An attribution that has not ended takes new data until the device next changes hands."""
    if row.ended:
        return row.end
    periods = custody.periods(row.claimed, row.clock_ahead)
    return period_at(periods, max(row.start, row.end - INSTANT)).end


def _check_claim(upload: Event, row: Attribution) -> None:
    if row.status == "active" and upload.participant not in (None, row.claimed, *row.candidates):
        raise RefusedError(
            f"recording {row.recording} began as someone else's than the claimed participant's: "
            "start a new recording"
        )


def _cut(upload: Event, limit: datetime, handover: datetime) -> tuple[Event, Event | None]:
    """What lies before `limit`, which then ends its recording, and the rest if there is any."""
    if not isinstance(upload, SampledChunk) or upload.samples.size == 0:
        return upload, None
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
    at: datetime,
    floor: datetime,
    known: Sequence[Attribution],
    retired: Attribution | None,
) -> Attribution:
    """The attribution for the data at a time. It starts at `floor` or later."""
    end = upload.end_time if isinstance(upload, Chunk) else at
    noted = next((row.clock_ahead for row in known if row.clock_ahead_s), None)
    ahead = noted or custody.clock_offset(end, received_at)
    periods = custody.periods(upload.participant, ahead)
    start, first_sample = max(floor, period_at(periods, at).start), 0
    if isinstance(upload, SampledChunk):
        first_sample = min(upload.index_at(start), upload.first_sample)
        start = upload.time_of(first_sample)
    candidates, doubt = _candidates(upload, received_at, custody, periods, at)
    if ERASED in candidates and retired and not candidates.isdisjoint(retired.candidates):
        candidates, doubt = candidates - {ERASED}, "hand-over"  # it outlived that erasure
    identifiable = doubt == "shared" and upload.keyed_by == "device"  # EEG can name its wearer
    sole = None if doubt else min(candidates)
    return Attribution(
        id="",
        site=upload.site,
        device=upload.device,
        type=upload.type_name(),
        recording=known[0].recording if known else recording_name(upload),
        recording_start=recording_start(upload),
        first_sample=first_sample,
        start=start,
        end=start + INSTANT,
        claimed=upload.participant,
        presumed=sole,
        participant=sole,
        candidates=tuple(sorted(candidates)),
        basis="assignment" if sole else "none",
        status="erased" if ERASED in candidates else "active" if sole or identifiable else "held",
        doubt=doubt,
        clock_ahead_s=ahead.total_seconds(),
        revision=next_revision(known),
        received_at=received_at,
    )


def _candidates(
    upload: Event, received_at: datetime, custody: Custody, periods: list[Period], at: datetime
) -> tuple[set[str], Doubt | None]:
    """Whose the data at a time can be, and why that does not settle it."""
    *earlier, period = periods_within(periods, recording_start(upload), at + INSTANT)
    candidates = set(period.candidates)
    if not candidates:
        return custody.possible_wearers(at, received_at, upload.participant), "unassigned"
    if at > received_at + SURELY_AHEAD and not upload.participant:
        holders = custody.holders(received_at)
        if not holders <= candidates:
            return candidates | holders, "clock"
    if period.doubted:
        return candidates, "clock"
    was_shared = any(len(span.candidates) > 1 for span in earlier)
    one_wearer = was_shared and upload.keyed_by == "device"  # a sitting of EEG stays on one head
    if one_wearer or (earlier and not isinstance(upload, SampledChunk)):
        return candidates.union(*(span.candidates for span in earlier)), "hand-over"
    return candidates, "shared" if len(candidates) > 1 else None


def _own_id(row: Attribution) -> str:
    times = row.recording_start.timestamp(), row.start.timestamp()
    return derive_id("attribution", row.device, row.type, row.recording, *times, row.revision)
