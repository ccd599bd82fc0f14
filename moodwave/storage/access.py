"""Who may use the API and the pages, and the secrets that prove it. Only hashes are stored."""

import hashlib
import hmac
import secrets
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from moodwave.errors import MoodwaveError
from moodwave.events import decode_as, encode
from moodwave.storage import audit
from moodwave.storage.registry import Registry
from moodwave.storage.schema import users
from moodwave.storage.store import Erasure, Store, Table
from moodwave.translatable import translatable
from moodwave.trial.entities import require

Role = Literal["administrator", "coordinator", "researcher", "assessor", "participant"]
GrantKind = Literal["link", "session", "token", "connection"]
"""A connection is leave to connect an account at an institution, for a few minutes."""

FIRST_ADMINISTRATOR = "admin"
LINK_LIFE = timedelta(days=1)
MIN_PASSWORD_LENGTH = 12


class Password(Struct, frozen=True):
    """An scrypt hash. The default cost is one of OWASP's equivalent minima, at 16 MiB."""

    salt: bytes
    key: bytes
    n: int = 2**14
    r: int = 8
    p: int = 5

    def derive(self, text: str) -> bytes:
        return hashlib.scrypt(text.encode(), salt=self.salt, n=self.n, r=self.r, p=self.p)


class SecondFactor(Struct, kw_only=True, frozen=True):
    """An authenticator app that makes time-based codes (TOTP), and the codes that replace it."""

    version: Literal[1] = 1
    encrypted_secret: bytes
    last_step: int
    """The time step of the last code that was accepted. No code up to it works again."""
    recovery_hashes: tuple[str, ...]
    """Of the recovery codes that are still unused."""


class User(Struct, kw_only=True, frozen=True):
    id: str
    role: Role
    site: str | None = None
    """None is every site."""
    study: str | None = None
    """None is every study."""
    participant: str | None = None
    password: Password | None = None
    second_factor: SecondFactor | None = None
    issuer: str | None = None
    subject: str | None = None
    """With `issuer`, their account at an institution, which is then their only way in."""
    generation: str = field(default_factory=lambda: secrets.token_hex(8))
    """A grant holds only while it carries this, so a new value signs the user out everywhere."""


class Grant(Struct, kw_only=True, frozen=True):
    """What a sign-in link, a browser session or an API token stands for."""

    kind: GrantKind
    user: str
    participant: str | None
    generation: str
    expires_at: datetime


GRANTS = Table("grants", Grant, Erasure.BY_FIELD)
"""Each is a group of its own, named by the hash of its secret, so that it expires alone."""
SESSIONS = Table("sessions", Grant, Erasure.BY_FIELD, live=True)

_ENCODED: dict[str, type[Struct]] = {"password": Password, "second_factor": SecondFactor}
_NOBODYS_PASSWORD = Password(b"\0" * 16, b"")


def find_user(store: Store, user: str) -> User | None:
    return next(iter(all_users(store, id=user)), None)


def all_users(store: Store, **only: str) -> list[User]:
    rows = store.database.rows(users.select().filter_by(**only).order_by(users.c.id))
    return [_decoded(dict(row._mapping)) for row in rows]


def _decoded(row: dict[str, Any]) -> User:
    for name, kind in _ENCODED.items():
        row[name] = row[name] and decode_as(row[name], kind)
    return User(**row)


def put_user(store: Store, user: User) -> None:
    row = asdict(user)
    store.database.put(users, [row | {name: row[name] and encode(row[name]) for name in _ENCODED}])


def delete_user(store: Store, user: str) -> None:
    store.database.execute(users.delete().filter_by(id=user))
    store.database.changed()


def check_scope(registry: Registry, site: str | None, study: str | None) -> None:
    """Refuse to limit a user or a consumer to something that is not there."""
    if study is not None:
        require("study", study, registry.study(study))
    if site is not None and study not in (None, require("site", site, registry.site(site)).study):
        raise MoodwaveError(f"site {site} is not part of study {study}")


def sites_of(registry: Registry, study: str) -> list[str]:
    """What a limit to a study comes to at present."""
    return [site.id for site in registry.sites() if site.study == study]


def hash_password(text: str) -> Password:
    if len(text) < MIN_PASSWORD_LENGTH:
        raise MoodwaveError(
            translatable("a password needs at least {least} characters", least=MIN_PASSWORD_LENGTH)
        )
    salted = Password(secrets.token_bytes(16), b"")
    return replace(salted, key=salted.derive(text))


def password_matches(user: User | None, text: str) -> bool:
    """It takes as long for an unknown user, so that timing does not reveal who exists."""
    stored = (user and user.password) or _NOBODYS_PASSWORD
    return hmac.compare_digest(stored.derive(text), stored.key)


def sign_out_everywhere(store: Store, user: User, **changes: Any) -> User:
    """End a user's sessions, tokens and links. Read `user` in the same transaction."""
    renewed = replace(user, **changes, generation=secrets.token_hex(8))
    put_user(store, renewed)
    store.database.changed()
    return renewed


def generation_of(store: Store, user: str) -> str | None:
    """Cached, for those who ask several times a second. None once the user is removed."""
    query = users.select().with_only_columns(users.c.generation).filter_by(id=user)
    found: str | None = store.database.cached(
        "generation", user, lambda: store.database.value(query)
    )
    return found


def grant(store: Store, user: User, kind: GrantKind, life: timedelta) -> str:
    """A new secret that stands for `user`. It cannot be read back."""
    secret = secrets.token_urlsafe(32)
    row = Grant(
        kind=kind,
        user=user.id,
        participant=user.participant,
        generation=user.generation,
        expires_at=datetime.now(UTC) + life,
    )
    keep_s = int(life.total_seconds()) + 1
    store.put_many(_table(kind), {"": row}, group=_digest(secret), keep_s=keep_s)
    return secret


def holder(store: Store, secret: str, kind: GrantKind) -> User | None:
    """Whom a secret stands for, if it still holds."""
    row = store.get(_table(kind), "", group=_digest(secret))
    if row is None or row.kind != kind or row.expires_at <= datetime.now(UTC):
        return None
    user = find_user(store, row.user)
    return user if user and user.generation == row.generation else None


def end_grant(store: Store, secret: str) -> None:
    for table in (GRANTS, SESSIONS):
        store.drop(table, group=_digest(secret))


def use_link(store: Store, secret: str) -> User | None:
    """Spend a sign-in link. Of two who try at once, only one gets the user."""
    with store.database.transaction("links"):
        if user := holder(store, secret, "link"):
            end_grant(store, secret)
    return user


def local_url(host: str, port: int) -> str:
    """Where this machine reaches pages that are served on `host`."""
    shown = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{shown}:{port}"


def sign_in_link(store: Store, user: User, base_url: str) -> str:
    """A link that works once. Its secret is in the fragment, which no server or proxy logs."""
    return f"{base_url.rstrip('/')}/sign-in#{grant(store, user, 'link', LINK_LIFE)}"


def administrator_link(store: Store, base_url: str) -> str:
    return sign_in_link(store, first_administrator(store), base_url)


def first_administrator(store: Store) -> User:
    """An administrator, who is created without a password if there is none."""
    with store.database.transaction():
        if administrators := all_users(store, role="administrator"):
            return administrators[0]
        taken = find_user(store, FIRST_ADMINISTRATOR)
        name = FIRST_ADMINISTRATOR + (f"-{secrets.token_hex(2)}" if taken else "")
        put_user(store, user := User(id=name, role="administrator"))
        audit.record(store, audit.PLATFORM, "user.add", name, new={"id": name, "role": user.role})
    return user


def awaits_first_password(store: Store) -> bool:
    """Whether no administrator can sign in without a link."""
    return not any(user.password or user.subject for user in all_users(store, role="administrator"))


def _table(kind: GrantKind) -> Table[Grant]:
    return SESSIONS if kind == "session" else GRANTS


def _digest(secret: str) -> str:
    """Secrets are 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
