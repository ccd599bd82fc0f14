"""Users, and the audit log."""

from typing import Annotated

from fastapi import Request
from msgspec import Struct

from moodwave.events import doc
from moodwave.ops.users import NewUser, UserProfile, profile_of
from moodwave.storage import audit
from moodwave.storage.access import User, all_users, find_user
from moodwave.storage.audit import AuditEntry

from ..access import Administrator, Caller, Coordinator, not_found
from ..paging import Page, Paging
from ..routing import JsonRouter, ReasonQuery, SiteFilter

router = JsonRouter("Users and audit")


class Link(Struct):
    url: Annotated[str, doc("Signs its user in, once and within a day. Pass it on privately.")]


def base_url(request: Request) -> str:
    """The address that the caller used, which is one that works for others too."""
    secure = request.headers.get("x-forwarded-proto") == "https"
    return str(request.base_url.replace(scheme="https") if secure else request.base_url)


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
    """Forget a user's password, and end their sessions, tokens and links."""
    caller.users.reset(_user(caller, user), reason)


@router.get("/audit")
def list_audit(caller: Coordinator, paging: Paging, site: SiteFilter = None) -> Page[AuditEntry]:
    """Changes and exports, newest first. A coordinator sees those of their site or study."""
    study = caller.whole_study if site is None else None
    found = audit.entries(caller.connections.store, caller.site_filter(site), paging.after, study)
    return paging.take(found, lambda entry: entry.id)


def _user(caller: Caller, user: str) -> User:
    found = find_user(caller.connections.store, user)
    if found is None:
        raise not_found("user")
    return found
