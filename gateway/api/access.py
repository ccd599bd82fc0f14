"""Who is calling. Every route takes one of the dependencies below, and a wrong role gets 403."""

import hashlib
import hmac
from collections.abc import Callable
from typing import Annotated, get_args

from fastapi import Depends, HTTPException, Request
from fastapi.security import (
    APIKeyCookie,
    HTTPAuthorizationCredentials,
    HTTPBasic,
    HTTPBasicCredentials,
    HTTPBearer,
)

from moodwave.mqtt.accounts import consumer_with
from moodwave.ops.connections import Connections
from moodwave.storage import access
from moodwave.storage.access import GrantKind, Role, User

from .caller import Caller

COOKIE = "moodwave_session"
CSRF_HEADER = "X-CSRF-Token"

_bearer = HTTPBearer(scheme_name="token", description="An API token.", auto_error=False)
_cookie = APIKeyCookie(
    name=COOKIE,
    scheme_name="session",
    description=f"A browser's session. Requests that change anything also need {CSRF_HEADER}.",
    auto_error=False,
)
_consumer_bearer = HTTPBearer(
    scheme_name="consumerToken", description="A consumer credential's password.", auto_error=False
)
_consumer_basic = HTTPBasic(
    scheme_name="consumerLogin",
    description="A consumer credential's username and password.",
    auto_error=False,
)


async def _connections(request: Request) -> Connections:
    connections: Connections = request.app.state.connections
    return connections


Backend = Annotated[Connections, Depends(_connections)]


def csrf_token(session: str) -> str:
    return hmac.new(session.encode(), b"csrf", hashlib.sha256).hexdigest()


def _authenticate(
    request: Request,
    connections: Backend,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    session: Annotated[str | None, Depends(_cookie)],
) -> Caller:
    kind: GrantKind = "token" if bearer else "session"
    secret = bearer.credentials if bearer else session or ""
    user = access.holder(connections.store, secret, kind)
    if user is None or user.participant in connections.registry.withdrawn():
        raise HTTPException(401, "sign in first", {"WWW-Authenticate": "Bearer"})
    if kind == "session" and request.method not in ("GET", "HEAD"):
        sent = request.headers.get(CSRF_HEADER, "")
        if not hmac.compare_digest(sent.encode(), csrf_token(secret).encode()):
            raise HTTPException(403, f"{CSRF_HEADER} is missing or stale: reload the page")
    request.state.caller = caller = Caller(user, connections, secret, kind)
    return caller


async def _identify(request: Request, caller: Annotated[Caller, Depends(_authenticate)]) -> Caller:
    return _past_second_factor(request, caller)


def _past_second_factor(request: Request, caller: Caller) -> Caller:
    if not caller.owes_second_factor:
        return caller
    detail = "a second factor is required here: set one up on your account page"
    if request.url.path.startswith("/api/"):
        raise HTTPException(403, detail)
    raise HTTPException(303, detail, {"Location": "/account"})


def _not_open_to(role: Role) -> HTTPException:
    return HTTPException(403, f"this is not open to {'an' if role[0] == 'a' else 'a'} {role}")


def _only(*roles: Role) -> Callable[..., object]:
    async def check(caller: Annotated[Caller, Depends(_identify)]) -> Caller:
        if caller.user.role not in roles:
            raise _not_open_to(caller.user.role)
        return caller

    return check


def _staff_or_consumer(
    request: Request,
    connections: Backend,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
    session: Annotated[str | None, Depends(_cookie)],
    token: Annotated[HTTPAuthorizationCredentials | None, Depends(_consumer_bearer)],
    login: Annotated[HTTPBasicCredentials | None, Depends(_consumer_basic)],
) -> Caller:
    secret = token.credentials if token else login.password if login else ""
    if secret and (found := consumer_with(connections.store, secret)):
        username, account = found
        if login is None or login.username == username:
            user = User(id=username, role="researcher", site=account.site, study=account.study)
            return Caller(user, connections, secret, "token", is_consumer=True)
    caller = _past_second_factor(request, _authenticate(request, connections, bearer, session))
    if not caller.is_staff or caller.is_blinded:
        raise _not_open_to(caller.user.role)
    return caller


AccountHolder = Annotated[Caller, Depends(_authenticate)]
"""Also someone who has yet to set up a required second factor. Only for their own account."""
StaffOrConsumer = Annotated[Caller, Depends(_staff_or_consumer)]
_STAFF: tuple[Role, ...] = ("administrator", "coordinator", "researcher")
Anyone = Annotated[Caller, Depends(_only(*get_args(Role)))]
AnyoneUnblinded = Annotated[Caller, Depends(_only(*_STAFF, "participant"))]
Staff = Annotated[Caller, Depends(_only(*_STAFF))]
"""Not the assessor: almost anything that a person does can tell of their arm."""
StaffOrAssessor = Annotated[Caller, Depends(_only(*_STAFF, "assessor"))]
Contributor = Annotated[Caller, Depends(_only("administrator", "coordinator", "participant"))]
Reporter = Annotated[Caller, Depends(_only(*set(get_args(Role)) - {"researcher"}))]
Themselves = Annotated[Caller, Depends(_only("participant"))]
Coordinator = Annotated[Caller, Depends(_only("administrator", "coordinator"))]
Administrator = Annotated[Caller, Depends(_only("administrator"))]
