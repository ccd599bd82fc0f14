"""Adding and removing users, for the API and the command line alike. Each change is audited."""

from datetime import datetime, timedelta
from typing import Annotated, Any

from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Name, doc
from moodwave.ops import second_factor
from moodwave.ops.second_factor import SecretKey
from moodwave.ops.trial import refuse_if_taken
from moodwave.storage import access, audit
from moodwave.storage.access import Role, User
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store
from moodwave.trial.entities import TakenError, check_name, require
from moodwave.trial.requests import Reason


class NewUser(Struct, kw_only=True, forbid_unknown_fields=True):
    """A user starts without a password, and signs in with a one-time link."""

    id: Annotated[Name, doc("The name to sign in with. A participant's is their pseudonym.")]
    role: Role
    site: Annotated[
        Name | None,
        doc("A coordinator needs this or `study`. A researcher with neither reads everything."),
    ] = None
    study: Annotated[Name | None, doc("Every site of this study, later ones included.")] = None
    reason: Reason = ""


class UserProfile(Struct, kw_only=True):
    """A user, without their secrets."""

    id: str
    role: Role
    site: Annotated[str | None, doc("Null is every site of `study`.")]
    study: Annotated[str | None, doc("Null, with a null `site`, is every study.")] = None
    has_password: bool
    has_second_factor: bool = False
    subject: Annotated[str | None, doc("Their id at the institution that signs them in.")] = None


class InstitutionAccount(Struct, kw_only=True, forbid_unknown_fields=True):
    """From then on the user signs in there, and in no other way."""

    subject: Annotated[
        str, doc("The `sub` claim of their ID tokens.", pattern=r"\S", max_length=255)
    ]
    reason: Reason = ""


def profile_of(user: User) -> UserProfile:
    return UserProfile(
        id=user.id,
        role=user.role,
        site=user.site,
        study=user.study,
        has_password=bool(user.password),
        has_second_factor=bool(user.second_factor),
        subject=user.subject,
    )


def check_signs_in_here(user: User) -> None:
    if user.subject:
        raise MoodwaveError(
            f"{user.id} signs in through their institution, and in no other way until an "
            "administrator disconnects them"
        )


class Users:
    def __init__(self, store: Store, registry: Registry, actor: str) -> None:
        self._store, self._registry, self._actor = store, registry, actor
        self._transaction = store.database.transaction

    def find(self, user: str) -> User:
        return require("user", user, access.find_user(self._store, user))

    def add(self, new: NewUser) -> User:
        check_name("user", new.id)
        site, participant = new.site, self._registry.participant(new.id)
        if new.role == "participant":
            site = require("participant", new.id, participant).site
        elif participant or new.id in self._registry.withdrawn():
            raise TakenError(f"{new.id} is a participant's pseudonym: choose another name")
        if new.role == "coordinator" and not (site or new.study):
            raise MoodwaveError("a coordinator needs a site or a study")
        if new.role == "administrator" and (site or new.study):
            raise MoodwaveError(
                "an administrator reaches every site and study: give none, or add a coordinator"
            )
        access.check_scope(self._registry, site, new.study)
        pseudonym = new.id if new.role == "participant" else None
        user = User(id=new.id, role=new.role, site=site, study=new.study, participant=pseudonym)
        with self._transaction():
            if access.find_user(self._store, user.id):
                raise TakenError(f"there is already a user {new.id}")
            if pseudonym is None:
                refuse_if_taken(self._registry, "user", user.id)
            access.put_user(self._store, user)
            self.audit("user.add", user, user.role, new=profile_of(user), reason=new.reason)
        return user

    def of_participant(self, participant: str) -> User:
        """A participant's own user, made when it is first needed."""
        user = access.find_user(self._store, participant)
        if user is not None and user.participant != participant:
            raise TakenError(f"a member of staff signs in as {participant}: remove that user first")
        return user or self.add(NewUser(id=participant, role="participant"))

    def link(self, user: User, base_url: str) -> str:
        check_signs_in_here(user)
        with self._transaction():
            self.audit("user.link", user)
            return access.sign_in_link(self._store, user, base_url)

    def token(self, user: User, life: timedelta) -> str:
        with self._transaction():
            self.audit("user.token", user, f"for {life.days} days")
            return access.grant(self._store, user, "token", life)

    def set_password(self, user: User, text: str) -> User:
        """This too ends every session, token and link."""
        check_signs_in_here(user)
        password = access.hash_password(text)
        with self._transaction():
            return self._renew("user.password", self._still(user), password=password)

    def reset(self, user: User, reason: str = "") -> User:
        """Forget the password, and end every session, token and link. A second factor stays."""
        return self._renew("user.reset", user, reason, password=None)

    def set_second_factor(
        self, user: User, key: SecretKey, secret: str, code: str, now: datetime
    ) -> tuple[User, list[str]]:
        """Return the user, signed out everywhere, and their recovery codes."""
        check_signs_in_here(user)
        factor, recovery_codes = second_factor.create(key, user.id, secret, code, now)
        with self._transaction():
            user = self._renew("user.second-factor", self._still(user), second_factor=factor)
        return user, recovery_codes

    def spend_code(self, user: User, key: SecretKey, code: str, now: datetime) -> None:
        """Of several who bring the same code at once, to any replicas, one succeeds."""
        with self._transaction():
            user = self._still(user)
            assert user.second_factor is not None
            after = second_factor.spend(key, user.id, user.second_factor, code, now)
            access.put_user(self._store, replace(user, second_factor=after))
            if after.recovery_hashes != user.second_factor.recovery_hashes:
                self.audit("user.recovery-code", user, f"{len(after.recovery_hashes)} left")

    def reset_second_factor(self, user: User, reason: str = "") -> User:
        return self._renew("user.second-factor-reset", user, reason, second_factor=None)

    def connect(self, user: User, issuer: str, account: InstitutionAccount) -> User:
        """Hand signing in over to the institution: the password and second factor are forgotten."""
        if user.role == "participant":
            raise MoodwaveError("only staff sign in through an institution")
        there = {"issuer": issuer, "subject": account.subject.strip()}
        with self._transaction():
            if any(other.id != user.id for other in access.all_users(self._store, **there)):
                raise TakenError("another user already signs in with this institution's account")
            changes = {"password": None, "second_factor": None, **there}
            return self._renew("user.connect", self._still(user), account.reason, **changes)

    def disconnect(self, user: User, reason: str = "") -> User:
        return self._renew("user.disconnect", user, reason, issuer=None, subject=None)

    def remove(self, user: User, reason: str = "") -> None:
        with self._transaction():
            administrators = access.all_users(self._store, role="administrator")
            if [other.id for other in administrators] == [user.id]:
                raise MoodwaveError("this is the last administrator: add another first")
            access.delete_user(self._store, user.id)
            self.audit("user.remove", user, old=profile_of(user), reason=reason)

    def audit(self, action: str, user: User, detail: str = "", **particulars: Any) -> None:
        particulars |= {"study": user.study, "about": [user.participant]}
        audit.record(self._store, self._actor, action, user.id, user.site, detail, **particulars)

    def _still(self, user: User) -> User:
        """The user as they are now, unless they were signed out since they proved who they are."""
        present = self.find(user.id)
        if present.generation != user.generation:
            raise MoodwaveError("this account has just been changed: reload the page")
        return present

    def _renew(self, action: str, user: User, reason: str = "", **changes: Any) -> User:
        with self._transaction():
            user = self.find(user.id)
            renewed = access.sign_out_everywhere(self._store, user, **changes)
            self.audit(action, user, old=profile_of(user), new=profile_of(renewed), reason=reason)
        return renewed
