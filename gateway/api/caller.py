"""What a signed-in user may reach.

What is of another study, site or person gets 404, as if it were not there.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from fastapi import HTTPException
from redis import RedisError

from moodwave.events import Event
from moodwave.ops.connections import Connections
from moodwave.ops.credentials import Credentials
from moodwave.ops.jobs import relay_outbox
from moodwave.ops.locks import StudyLock, lock_of
from moodwave.ops.reviews import Reviews
from moodwave.ops.triage import Triage
from moodwave.ops.trial import Trial
from moodwave.ops.users import Users
from moodwave.storage import access, audit, outbox
from moodwave.storage.access import GrantKind, User
from moodwave.storage.crisis_lines import lines_of
from moodwave.storage.database import DatabaseError
from moodwave.storage.offers import Offered, offered
from moodwave.trial.crisis_lines import CrisisLine
from moodwave.trial.entities import Device, Participant, Site, Study
from moodwave.trial.protocol import Offer


def not_found(what: str) -> HTTPException:
    return HTTPException(404, f"there is no such {what}")


@dataclass(frozen=True)
class Caller:
    """A signed-in user. Look things up through it, and they are checked on the way."""

    user: User
    connections: Connections
    secret: str
    kind: GrantKind
    is_consumer: bool = False
    """A program with a researcher's reach on its few routes. It must not see what staff wrote."""

    @property
    def is_staff(self) -> bool:
        return self.user.role != "participant"

    @property
    def is_blinded(self) -> bool:
        """An assessor, who must learn nobody's arm, directly or by what follows from it."""
        return self.user.role == "assessor"

    @property
    def coordinates(self) -> bool:
        return self.user.role in ("administrator", "coordinator")

    @property
    def trial(self) -> Trial:
        return Trial(self.connections.store, self.connections.registry, self.user.id)

    @property
    def users(self) -> Users:
        return Users(self.connections.store, self.connections.registry, self.user.id)

    @property
    def credentials(self) -> Credentials:
        return Credentials(self.connections, self.user.id)

    @property
    def reviews(self) -> Reviews:
        return Reviews(self.connections, self.user.id)

    @property
    def triage(self) -> Triage:
        return Triage(self.connections, self.user.id)

    @property
    def reaches_all(self) -> bool:
        return self.user.site is None and self.user.study is None

    @property
    def whole_study(self) -> str | None:
        """The study that the user is limited to, unless they are limited to one of its sites."""
        return None if self.user.site else self.user.study

    @property
    def owes_second_factor(self) -> bool:
        """Whether all but their own account is closed to them until they have set one up."""
        has_one = self.user.second_factor or self.user.subject
        return self.connections.settings.require_second_factor and self.is_staff and not has_one

    def is_revoked(self) -> bool:
        """Whether the user was removed or signed out everywhere. It is cheap to ask often."""
        return access.generation_of(self.connections.store, self.user.id) != self.user.generation

    def is_signed_in(self) -> bool:
        """Whether the secret holds at this moment, for a response that lasts."""
        user = access.holder(self.connections.store, self.secret, self.kind)
        return user is not None and user.participant not in self.connections.registry.withdrawn()

    def reaches(self, site: str | None) -> bool:
        """Whether a site is in the user's scope. What has no site is for those who see all."""
        if study := self.whole_study:
            return site is not None and self.connections.registry.study_at(site).id == study
        return self.user.site in (None, site)

    def sites(self, only: str | None = None) -> list[Site]:
        """The sites in scope, or just the one asked for."""
        if only is not None:
            return [self.site(only)]
        return [site for site in self.connections.registry.sites() if self.reaches(site.id)]

    def site_filter(self, only: str | None = None) -> list[str] | None:
        """The same as ids. None is no limit, which takes in what has no site; [] is nothing."""
        return None if only is None and self.reaches_all else [s.id for s in self.sites(only)]

    def studies(self) -> list[Study]:
        mine = {self.user.study, *(site.study for site in self.sites())}
        studies = self.connections.registry.studies()
        return [study for study in studies if self.reaches_all or study.id in mine]

    def study(self, study: str) -> Study:
        if found := next((known for known in self.studies() if known.id == study), None):
            return found
        raise not_found("study")

    def manages(self, study: str) -> bool:
        """Whether they may change what holds for all of a study's sites."""
        return self.coordinates and self.reaches_whole(study)

    def reaches_whole(self, study: str) -> bool:
        return all(map(self.reaches, access.sites_of(self.connections.registry, study)))

    def lock_of(self, study: str) -> StudyLock:
        lock = lock_of(self.connections.registry, self.study(study).id)
        if self.is_blinded or not self.reaches_whole(study):  # these name tables and people
            lock.manifest = lock.verdict = None
        return lock

    def managed_study(self, study: str) -> Study:
        if not self.manages((found := self.study(study)).id):
            raise HTTPException(403, "this holds for other sites too: ask the study's coordinator")
        return found

    def site(self, site: str) -> Site:
        found = self.connections.registry.site(site)
        if found is None or not self.reaches(found.id):
            raise not_found("site")
        return found

    def participant(self, participant: str) -> Participant:
        found = self.connections.registry.enrolled(participant)
        if found is None or not self.reaches(found.site):
            raise not_found("participant")
        if not self.is_staff and found.id != self.user.participant:
            raise not_found("participant")
        return found

    def device(self, device: str) -> Device:
        found = self.connections.registry.device(device)
        if found is None or not self.is_staff or not self.reaches(found.site):
            raise not_found("device")
        return found

    def offered(self, who: Participant) -> Offered:
        return offered(self.connections.registry, who.site, who.id, datetime.now(UTC))

    def own_offers(self) -> tuple[Offer, ...]:
        """For a participant's menu, which the page that says the database is away has too."""
        user, now = self.user, datetime.now(UTC)
        try:
            return offered(self.connections.registry, user.site or "", user.participant, now).offers
        except DatabaseError:
            return ()

    def crisis_lines(self, site: str | None = None) -> tuple[CrisisLine, ...]:
        """A site's, or the user's own. The page that says the database is away asks too."""
        try:
            return lines_of(self.connections.database, site or self.user.site or "")
        except DatabaseError:
            return ()

    def audit(self, action: str, subject: str, site: str, detail: str = "", **more: Any) -> None:
        audit.record(self.connections.store, self.user.id, action, subject, site, detail, **more)

    def publish_audited(self, event: Event, action: str, detail: str = "", **more: Any) -> None:
        """Publish what staff enter for a participant. It is committed with its audit entry."""
        assert event.participant is not None
        with self.connections.database.transaction():
            outbox.post(self.connections.store, [event])
            who = event.participant
            self.audit(action, who, event.site, detail, about=[who], **more)
        with suppress(OSError, RedisError):  # it is kept, and goes out once the bus is back
            relay_outbox(self.connections)
