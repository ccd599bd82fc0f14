"""Staff say whose a recording is, or void a report. Each decision is audited with its reason."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from itertools import chain

import sqlalchemy as sa
from msgspec import UNSET

from moodwave.errors import MoodwaveError
from moodwave.events import derive_id
from moodwave.events.identity import RecordingAssigned
from moodwave.ops import corrections, dead_letters
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import relay_outbox
from moodwave.storage import audit, outbox, refusals
from moodwave.storage.attributions import STANDING, Attributions
from moodwave.storage.identity import Review, reviews_at
from moodwave.storage.schema import reports
from moodwave.storage.store import Store
from moodwave.trial.attribution import Attribution, Doubt
from moodwave.trial.entities import Device, NotFoundError

_WHY_HELD: dict[Doubt | None, str] = {
    "unassigned": "The device was assigned to nobody at that time.",
    "shared": "The device was shared at that time, and the upload names nobody.",
    "clock": "The device's clock was wrong, and by the right time it was in other hands.",
    "hand-over": "It goes on past a hand-over, and this kind of recording cannot be cut.",
}


def waiting_reviews(store: Store, sites: Sequence[str]) -> list[Review]:
    """All that is held or flagged at these sites, the held first, then the oldest."""
    unprocessed = (
        Review(
            kind="held",
            site=row.site,
            device=row.device or "",
            recording=row.recording,
            start=row.start,
            duration_s=round((row.end - row.start).total_seconds(), 3),
            reason=_WHY_HELD.get(row.doubt, ""),
            participant=row.claimed,
            candidates=row.candidates,
            attribution=row.id,
            type=row.type,
        )
        for row in Attributions(store.database).held(sites)
    )
    found = chain(unprocessed, *(reviews_at(store, site).values() for site in sites))
    return sorted(found, key=lambda review: (review.kind != "held", review.start))


class Reviews:
    """Acts for `actor`. It does not check their rights: the caller has."""

    def __init__(self, connections: Connections, actor: str) -> None:
        self._connections, self._actor = connections, actor
        self._store, self._registry = connections.store, connections.registry
        self._table = Attributions(self._store.database)

    def assign(
        self, device: Device, recording: str, participant: str | None, reason: str = ""
    ) -> None:
        """Give a recording, named by its device or by an attribution's id, to someone or nobody.

        Where only part of it is in doubt, that part is meant. Saying it twice changes nothing.
        """
        refused = refusals.waiting(
            self._store, [device.site], oldest_first=True, device=device.id, recording=recording
        )
        letters = [letter for letter in refused if letter.service == "gateway" and participant]
        with self._store.database.transaction():
            rows = self._rows_meant(device, recording)
            answered = self._answer_identify(device, recording, participant, reason)
            if not (rows or answered or letters):
                raise NotFoundError(f"{device.id} has no recording {recording!r:.80}")
            for row in () if answered else rows:
                self._move(row, participant, reason, "recording.assign")
        for letter in letters:
            self.assign_refused(letter.id, participant or "", reason)
        relay_outbox(self._connections)

    def assign_refused(self, letter_id: str, participant: str, reason: str) -> None:
        """Take staff's word for whose a refused upload is, and send it through."""
        letter = next(refusals.waiting(self._store, id=letter_id), None)
        if letter is None:
            return
        _need(reason)
        dead_letters.replay(self._connections, letter, owner=participant)
        new, subject = {"participant": participant}, letter.id
        self._audit("dead-letter.assign", subject, letter.site, None, new, reason, [participant])

    def void_report(self, participant: str, report: str, reason: str) -> None:
        """It leaves days, pages and exports. The archive keeps it, under nobody's name."""
        _need(reason)
        filed = sa.select(reports.c.attribution).filter_by(id=report, participant=participant)
        with self._store.database.transaction():
            row = self._table.get(self._store.database.value(filed) or report)
            if row is None or row.participant != participant or not row.type.startswith("report."):
                raise NotFoundError(f"{participant} has no report {report!r:.80}")
            if row.status == "active":
                self._move(row, None, reason, "report.void")
        relay_outbox(self._connections)

    def _rows_meant(self, device: Device, recording: str) -> list[Attribution]:
        exact = self._table.get(recording)
        if exact and exact.device == device.id:
            whole = self._table.of_recording(
                device.id, exact.type, exact.recording, exact.recording_start
            )
            rows = [row for row in whole if row.start == exact.start]
        else:
            rows = self._table.named(device.id, recording)
        if any(row.status == "superseded" for row in rows) and not any(
            row.status in STANDING for row in rows
        ):
            raise MoodwaveError(f"{recording} is being moved: try again in a moment")
        rows = [row for row in rows if row.status in STANDING]
        rows = [row for row in rows if row.basis == "none"] or rows
        if len({row.recording_start for row in rows}) > 1:
            ids = ", ".join(f"{row.id} (from {row.start:%Y-%m-%d %H:%M} UTC)" for row in rows[:10])
            raise MoodwaveError(f"several recordings are called {recording}: name one of {ids}")
        return rows

    def _answer_identify(
        self, device: Device, recording: str, participant: str | None, reason: str
    ) -> bool:
        """The identify service has the epochs of what it held, so it can release them itself."""
        asked = [
            (key, review)
            for key, review in reviews_at(self._store, device.site).items()
            if review.device == device.id and recording in (review.recording, review.attribution)
        ]
        if not asked:
            return False
        (key, review), now = asked[0], datetime.now(UTC)
        row = self._table.get(review.attribution)
        if participant is not None and participant not in review.candidates:
            if row is None:
                raise MoodwaveError("that participant did not have the device at that time")
            return False
        if row and row.presumed and participant not in (None, row.presumed):
            return False
        decision = RecordingAssigned(
            id=derive_id("identity.assignment", key, participant, now.isoformat()),
            site=device.site,
            device=device.id,
            participant=participant,
            time=now,
            received_at=now,
            attribution_id=key.partition("#")[2] or UNSET,
            recording=review.recording,
        )
        outbox.post(self._store, [decision])
        old, new = {"participant": review.participant}, {"participant": participant}
        subject = f"{device.id}/{review.recording}"
        self._audit("recording.assign", subject, device.site, old, new, reason, review.candidates)
        return True

    def _move(self, row: Attribution, participant: str | None, reason: str, action: str) -> None:
        if row.participant == participant and (participant or row.basis == "coordinator"):
            return
        if row.basis != "none" or participant not in (None, *row.candidates):
            _need(reason)
        moved = corrections.move(self._registry, row, participant)
        old, new = (
            {"attribution": r.id, "participant": r.participant, "revision": r.revision}
            for r in (row, moved)
        )
        subject = f"{row.device or row.participant}/{row.recording}"
        about = [participant, *([row.participant] if row.participant else row.candidates)]
        self._audit(action, subject, row.site, old, new, reason, about)

    def _audit(
        self,
        action: str,
        subject: str,
        site: str,
        old: audit.Values,
        new: Mapping[str, object],
        reason: str,
        about: Sequence[str | None],
    ) -> None:
        whose = f"to {new['participant'] or 'nobody'}"
        audit.record(
            self._store, self._actor, action, subject, site, whose,
            old=old, new=new, reason=reason, about=about,
        )  # fmt: skip


def _need(reason: str) -> None:
    if not reason.strip():
        raise MoodwaveError("this changes whose data it is: give a `reason` for the audit log")
