"""Changes to a trial's set-up, for the API and the command line alike. Each one is audited."""

from datetime import UTC, datetime
from typing import Any

from msgspec import UNSET, Struct
from msgspec.structs import asdict, replace

from moodwave.errors import MoodwaveError
from moodwave.storage import audit
from moodwave.storage.access import USERS
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store
from moodwave.trial import requests
from moodwave.trial.dates import read_time
from moodwave.trial.entities import (
    Assignment,
    Device,
    Participant,
    Site,
    Study,
    TakenError,
    require,
)


class Trial:
    """Acts for `actor`. It does not check their rights: the caller has."""

    def __init__(self, store: Store, registry: Registry, actor: str) -> None:
        self.store, self.registry, self.actor = store, registry, actor

    def add_study(self, new: requests.NewStudy) -> Study:
        _refuse_if_taken("study", new.id, self.registry.study(new.id))
        self.registry.put_study(study := Study(**asdict(new)))
        self.audit("study.add", study.id, None, _in_words(new))
        return study

    def change_study(self, study: str, change: requests.StudyChange) -> Study:
        changed = replace(require("study", study, self.registry.study(study)), **_given(change))
        self.registry.put_study(changed)
        self.audit("study.change", study, None, _in_words(change))
        return changed

    def add_site(self, new: requests.NewSite) -> Site:
        _refuse_if_taken("site", new.id, self.registry.site(new.id))
        self.registry.put_site(site := Site(**asdict(new)))
        self.audit("site.add", site.id, site.id, _in_words(new))
        return site

    def change_site(self, site: str, change: requests.SiteChange) -> Site:
        changed = replace(require("site", site, self.registry.site(site)), **_given(change))
        self.registry.put_site(changed)
        self.audit("site.change", site, site, _in_words(change))
        return changed

    def enrol(self, new: requests.NewParticipant) -> Participant:
        registry = self.registry
        known = registry.participant(new.id) or self.store.get(USERS, new.id)
        _refuse_if_taken("participant", new.id, known or new.id in registry.withdrawn())
        return self._consent("participant.enrol", Participant(id=new.id, site=new.site), new)

    def record_consent(self, participant: str, consent: requests.Consent) -> Participant:
        """Correct a consent, or note a renewed one."""
        return self._consent("participant.consent", self._participant(participant), consent)

    def add_device(self, new: requests.NewDevice) -> Device:
        _refuse_if_taken("device", new.id, self.registry.device(new.id))
        self.registry.put_device(device := Device(**asdict(new)))
        self.audit("device.add", device.id, device.site)
        return device

    def assign(self, device: str, new: requests.NewAssignment) -> Assignment:
        """Repeating an assignment is harmless, and with the same start it changes the end."""
        who = self._participant(new.participant)
        if who.consented_at is None:
            raise MoodwaveError(f"{who.id} has no consent on record: record it first")
        zone, existing = self.registry.time_zone(who.site), self.registry.assignments(device)
        end = read_time(new.end, zone, closing=True) if new.end else None
        if new.start:
            start: datetime | None = read_time(new.start, zone)
            if start and start < who.consented_at:
                raise MoodwaveError(f"an assignment cannot start before {who.id} consented")
        else:
            start = _usual_start(existing, who.id, who.consented_at, end)
        assignment = Assignment(device=device, participant=who.id, start=start, end=end)
        if assignment not in existing:
            self.registry.assign(assignment)
            span = f"from {start or 'the start'}" + (f" until {end}" if end else "")
            self.audit("device.assign", device, who.site, f"to {who.id} {span}")
        return assignment

    def take_back(self, device: str, participant: str) -> None:
        """End a participant's assignments to a device now, and cancel any still to come."""
        who, now = self._participant(participant), datetime.now(UTC)
        theirs = [each for each in self.registry.assignments(device) if each.participant == who.id]
        unfinished = [each for each in theirs if each.end is None or each.end > now]
        if not unfinished:
            raise MoodwaveError(f"{who.id} does not have {device!r:.80} now")
        for each in unfinished:
            if each.start and each.start >= now:
                self.registry.cancel(each)
            else:
                self.registry.assign(replace(each, end=now))
        self.audit("device.take-back", device, who.site, f"from {who.id}")

    def audit(self, action: str, subject: str, site: str | None, detail: str = "") -> None:
        audit.record(self.store, self.actor, action, subject, site, detail)

    def _participant(self, participant: str) -> Participant:
        gone = participant in self.registry.withdrawn()
        return require(
            "participant", participant, None if gone else self.registry.participant(participant)
        )

    def _consent(self, action: str, who: Participant, consent: requests.Consent) -> Participant:
        when = read_time(consent.consented_at, self.registry.time_zone(who.site))
        if when > datetime.now(UTC):
            raise MoodwaveError(f"the consent is dated {when:%Y-%m-%d}, which is in the future")
        who = replace(who, consented_at=when, consent_version=consent.consent_version)
        self.registry.put_participant(who)
        version = f", version {who.consent_version}" if who.consent_version else ""
        self.audit(action, who.id, who.site, f"consent of {when:%Y-%m-%d}{version}")
        return who


def _usual_start(
    existing: list[Assignment], participant: str, consented_at: datetime, end: datetime | None
) -> datetime | None:
    """So that a device's late uploads are not put down to the person who had it next."""
    now = datetime.now(UTC)
    for each in existing:
        if each.participant == participant and (each.covers(now) or (end and each.end == end)):
            return each.start
    returns = [each.end for each in existing if each.end and each.end <= now]
    return max([consented_at, *(each for each in returns if end is None or each < end)])


def _refuse_if_taken(what: str, name: str, found: object) -> None:
    """The message is the same wherever the id is in use, so it tells no site about another."""
    if found:
        raise TakenError(f"the id {name} is taken: give this {what} another")


def _given(request: Struct) -> dict[str, Any]:
    return {name: value for name, value in asdict(request).items() if value is not UNSET}


def _in_words(request: Struct) -> str:
    return ", ".join(f"{name}: {value}" for name, value in _given(request).items() if name != "id")
