"""Users, and the audit log."""

from typing import Annotated

from fastapi import HTTPException, Request
from msgspec import Struct

from moodwave.events import doc
from moodwave.ops.users import InstitutionAccount, NewUser, UserProfile, profile_of
from moodwave.storage import audit
from moodwave.storage.access import User, all_users, find_user
from moodwave.storage.audit import AuditEntry

from ..access import Administrator, Coordinator
from ..caller import Caller, not_found
from ..institution import issuer_of
from ..paging import Page, Paging
from ..routing import JsonRouter, ReasonQuery, SiteFilter, base_url

router = JsonRouter("Users and audit")


class Link(Struct):
    url: Annotated[str, doc("Signs its user in, once and within a day. Pass it on privately.")]


@router.get("/users")
def list_users(caller: Administrator, paging: Paging) -> Page[UserProfile]:
    """Everyone who can sign in."""
    users = all_users(caller.connections.store)
    return paging.page(map(profile_of, users), lambda user: user.id)


@router.post("/users", status_code=201)
def add_user(caller: Administrator, body: NewUser) -> UserProfile:
    """Add a user. Then make them a link."""
    return profile_of(caller.users.add(body))


@router.delete("/users/{user}")
def remove_user(caller: Administrator, user: str, reason: ReasonQuery = "") -> None:
    """Remove a user. Their sessions and tokens end at once."""
    caller.users.remove(_user(caller, user), reason)


@router.post("/users/{user}/links", status_code=201)
def link_user(request: Request, caller: Administrator, user: str) -> Link:
    """A one-time sign-in link."""
    return Link(caller.users.link(_user(caller, user), base_url(request)))


@router.delete("/users/{user}/access")
def reset_user(caller: Administrator, user: str, reason: ReasonQuery = "") -> None:
    """Forget a user's password, and end their sessions, tokens and links. A second factor stays."""
    caller.users.reset(_user(caller, user), reason)


@router.delete("/users/{user}/second-factor")
def reset_second_factor(caller: Administrator, user: str, reason: ReasonQuery = "") -> None:
    """Forget a user's authenticator app and recovery codes, and sign them out everywhere."""
    caller.users.reset_second_factor(_another(caller, user), reason)


@router.put("/users/{user}/institution")
def connect_user(caller: Administrator, user: str, body: InstitutionAccount) -> UserProfile:
    """Have a user sign in through the institution. Their password and second factor go."""
    issuer = issuer_of(caller.connections.settings)
    return profile_of(caller.users.connect(_another(caller, user), issuer, body))


@router.delete("/users/{user}/institution")
def disconnect_user(caller: Administrator, user: str, reason: ReasonQuery = "") -> None:
    """Stop a user signing in through the institution, and sign them out. They need a link."""
    caller.users.disconnect(_another(caller, user), reason)


@router.get("/audit")
def list_audit(caller: Coordinator, paging: Paging, site: SiteFilter = None) -> Page[AuditEntry]:
    """Changes and exports, newest first. A coordinator sees those of their site or study."""
    study = caller.whole_study if site is None else None
    found = audit.entries(caller.connections.store, caller.site_filter(site), paging.after, study)
    return paging.take(found, lambda entry: entry.id)


def _another(caller: Caller, user: str) -> User:
    """One's own way in is changed on the account page, which asks for proof."""
    if user == caller.user.id:
        raise HTTPException(403, "another administrator must do this for you")
    return _user(caller, user)


def _user(caller: Caller, user: str) -> User:
    found = find_user(caller.connections.store, user)
    if found is None:
        raise not_found("user")
    return found
