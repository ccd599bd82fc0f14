"""Adding and removing users, for the API and the command line alike. Each change is audited."""

from datetime import timedelta
from typing import Annotated, Any

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Name, doc
from moodwave.ops.trial import refuse_if_taken
from moodwave.storage import access, audit
from moodwave.storage.access import Password, Role, User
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


def profile_of(user: User) -> UserProfile:
    return UserProfile(
        id=user.id,
        role=user.role,
        site=user.site,
        study=user.study,
        has_password=bool(user.password),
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
        with self._transaction():
            self.audit("user.link", user)
            return access.sign_in_link(self._store, user, base_url)

    def token(self, user: User, life: timedelta) -> str:
        with self._transaction():
            self.audit("user.token", user, f"for {life.days} days")
            return access.grant(self._store, user, "token", life)

    def set_password(self, user: User, text: str) -> User:
        """This too ends every session, token and link."""
        return self._renew("user.password", user, access.hash_password(text), "")

    def reset(self, user: User, reason: str = "") -> User:
        """Forget the password, and end every session, token and link."""
        return self._renew("user.reset", user, None, reason)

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

    def _renew(self, action: str, user: User, password: Password | None, reason: str) -> User:
        with self._transaction():
            renewed = access.sign_out_everywhere(self._store, user, password)
            self.audit(action, user, old=profile_of(user), new=profile_of(renewed), reason=reason)
        return renewed
