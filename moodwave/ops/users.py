"""Adding and removing users, for the API and the command line alike. Each change is audited."""

from datetime import timedelta
from typing import Annotated

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Name, doc
from moodwave.ops.trial import refuse_if_taken
from moodwave.storage import access, audit
from moodwave.storage.access import Role, User
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store
from moodwave.trial.entities import TakenError, check_name, require


class NewUser(Struct, kw_only=True, forbid_unknown_fields=True):
    """A user starts without a password, and signs in with a one-time link."""

    id: Annotated[Name, doc("The name to sign in with. A participant's is their pseudonym.")]
    role: Role
    site: Annotated[
        Name | None, doc("A coordinator needs one. A researcher without one reads every site.")
    ] = None


class UserProfile(Struct, kw_only=True):
    """A user, without their secrets."""

    id: str
    role: Role
    site: Annotated[str | None, doc("Null is every site.")]
    has_password: bool


def profile_of(user: User) -> UserProfile:
    return UserProfile(id=user.id, role=user.role, site=user.site, has_password=bool(user.password))


class Users:
    def __init__(self, store: Store, registry: Registry, actor: str) -> None:
        self._store, self._registry, self._actor = store, registry, actor

    def find(self, user: str) -> User:
        return require("user", user, access.find_user(self._store, user))

    def add(self, new: NewUser) -> User:
        check_name("user", new.id)
        site, participant = new.site, self._registry.participant(new.id)
        if new.role == "participant":
            site = require("participant", new.id, participant).site
        elif participant or new.id in self._registry.withdrawn():
            raise TakenError(f"{new.id} is a participant's pseudonym: choose another name")
        if new.role == "coordinator" and site is None:
            raise MoodwaveError("a coordinator needs a site")
        if new.role == "administrator" and site is not None:
            raise MoodwaveError("an administrator reaches every site: give none")
        if site is not None:
            require("site", site, self._registry.site(site))
        pseudonym = new.id if new.role == "participant" else None
        user = User(id=new.id, role=new.role, site=site, participant=pseudonym)
        with self._store.database.transaction():
            if access.find_user(self._store, user.id):
                raise TakenError(f"there is already a user {new.id}")
            if pseudonym is None:
                refuse_if_taken(self._registry, "user", user.id)
            access.put_user(self._store, user)
            self._audit("user.add", user, user.role)
        return user

    def of_participant(self, participant: str) -> User:
        """A participant's own user, made when it is first needed."""
        user = access.find_user(self._store, participant)
        if user is not None and user.participant != participant:
            raise TakenError(f"a member of staff signs in as {participant}: remove that user first")
        return user or self.add(NewUser(id=participant, role="participant"))

    def link(self, user: User, base_url: str) -> str:
        self._audit("user.link", user)
        return access.sign_in_link(self._store, user, base_url)

    def token(self, user: User, life: timedelta) -> str:
        self._audit("user.token", user, f"for {life.days} days")
        return access.grant(self._store, user, "token", life)

    def reset(self, user: User) -> User:
        """Forget the password, and end every session, token and link."""
        self._audit("user.reset", user)
        return access.sign_out_everywhere(self._store, user, None)

    def remove(self, user: User) -> None:
        with self._store.database.transaction():
            administrators = access.all_users(self._store, role="administrator")
            if [other.id for other in administrators] == [user.id]:
                raise MoodwaveError("this is the last administrator: add another first")
            access.delete_user(self._store, user.id)
            self._audit("user.remove", user)

    def _audit(self, action: str, user: User, detail: str = "") -> None:
        audit.record(self._store, self._actor, action, user.id, user.site, detail)
