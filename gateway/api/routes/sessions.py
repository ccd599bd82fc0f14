"""Signing in and out, and one's own password, second factor, institution and tokens."""

import base64
from datetime import timedelta
from typing import Annotated

from fastapi import HTTPException, Request, Response
from msgspec import Struct

from moodwave.events import Instant, doc
from moodwave.ops import second_factor
from moodwave.ops.connections import Connections
from moodwave.ops.second_factor import SecretKey, WrongCodeError
from moodwave.ops.users import UserProfile, Users, check_signs_in_here, profile_of
from moodwave.storage import access
from moodwave.storage.access import User
from moodwave.streaming.worker import utc_now
from moodwave.translatable import translatable

from .. import institution
from ..access import COOKIE, AccountHolder, Backend, StaffOrAssessor, csrf_token
from ..caller import Caller
from ..qr import qr_svg
from ..routing import JsonRouter, is_secure, json_response
from ..throttle import attempt

router = JsonRouter("Signing in")

STAFF_SESSION = timedelta(hours=12)
PARTICIPANT_SESSION = timedelta(days=30)

CONNECTING = "connect"
"""Stands for the page to go on to, in a visit to the institution that connects an account."""

Code = Annotated[str, doc("From the authenticator app, or a recovery code.", max_length=64)]
Current = Annotated[str, doc("The present password, if there is one.", max_length=256)]


class SignIn(Struct, kw_only=True, forbid_unknown_fields=True):
    """Either `user` and `password`, or `link`. With a second factor, `code` as well."""

    user: Annotated[str, doc("The user's name.", max_length=64)] = ""
    password: Annotated[str, doc("Their password.", max_length=256)] = ""
    link: Annotated[str, doc("What follows `#` in a one-time link.", max_length=256)] = ""
    code: Code = ""


class Session(Struct):
    """A browser's session. Its secret is in the cookie."""

    user: UserProfile
    csrf_token: Annotated[str, doc("Send it as X-CSRF-Token with every change.")]


class NewPassword(Struct, kw_only=True, forbid_unknown_fields=True):
    password: Annotated[str, doc("At least 12 characters.", max_length=256)]
    current: Current = ""


class Proof(Struct, kw_only=True, forbid_unknown_fields=True):
    """Whichever of these you have, so that an unattended browser cannot change your way in."""

    current: Current = ""
    code: Code = ""


class AppSetUp(Struct):
    """A new secret for an authenticator app. It counts only once it is confirmed."""

    secret: Annotated[str, doc("In base 32, for typing in.")]
    qr_svg: Annotated[str, doc("Its `otpauth:` address as a QR code.")]
    set_up: Annotated[str, doc("Send it back, with a code.")]


class AppConfirmation(Struct, kw_only=True, forbid_unknown_fields=True):
    set_up: Annotated[str, doc("As it was given to you.", max_length=256)]
    code: Annotated[str, doc("What the app now shows.", max_length=64)]


class SessionWithCodes(Session):
    """A new session, and the recovery codes, which are shown once."""

    recovery_codes: Annotated[list[str], doc("Each stands in for the app, once.")]


class Departure(Struct):
    url: Annotated[str, doc("The institution's page, to open in this browser.")]


class NewToken(Struct, kw_only=True, forbid_unknown_fields=True):
    days: Annotated[int, doc("How long it lasts.", ge=1, le=366)] = 90


class Token(Struct):
    """Shown once. Send it as `Authorization: Bearer TOKEN`."""

    token: str
    expires_at: Instant


@router.post("/session")
def sign_in(request: Request, connections: Backend, body: SignIn) -> Session:
    """Start a browser session. Five failures lock a name's password or codes for 15 minutes.

    A 401 whose `field` is `code` says that the rest was right: send it again with a code.
    """
    store = connections.store
    address = request.client.host if request.client else ""
    spent = HTTPException(
        401, translatable("this link has been used or has expired: ask for a new one")
    )
    with attempt(store, address, None if body.link else body.user):
        if body.link:
            user = access.holder(store, body.link, "link")
        else:
            named = access.find_user(store, body.user)
            user = named if access.password_matches(named, body.password) else None
        if user is None or user.participant in connections.registry.withdrawn():
            raise (
                spent
                if body.link
                else HTTPException(401, translatable("the name or the password is wrong"))
            )
    check_signs_in_here(user)
    try:
        _check_code(connections, user, body.code)
    except WrongCodeError as error:
        return json_response({"detail": str(error), "field": "code"}, 401)  # type: ignore[return-value]
    if body.link and not access.use_link(store, body.link):
        raise spent
    if user.role != "participant":
        how = ("by link" if body.link else "by password") + (" and code" * bool(user.second_factor))
        Users(store, connections.registry, user.id).audit("user.sign-in", user, how)
    return _new_session(request, user)  # type: ignore[return-value]


@router.get("/session")
def who_am_i(caller: AccountHolder) -> UserProfile:
    """The signed-in user."""
    return profile_of(caller.user)


@router.delete("/session", status_code=204)
def sign_out(caller: AccountHolder) -> Response:
    """End the session or the token that makes this request."""
    access.end_grant(caller.connections.store, caller.secret)
    response = Response(status_code=204)
    response.delete_cookie(COOKIE)
    return response


@router.put("/session/password")
def set_password(request: Request, caller: AccountHolder, body: NewPassword) -> Session:
    """Set your password. Your other sessions, tokens and links end, and a new session starts."""
    _check_password(caller, body.current)
    user = caller.users.set_password(caller.user, body.password)
    return _new_session(request, user)  # type: ignore[return-value]


@router.post("/session/second-factor")
def begin_second_factor(request: Request, caller: AccountHolder, body: Proof) -> AppSetUp:
    """Begin to set up an authenticator app. One that you have holds until the new is confirmed."""
    _check_proof(caller, body)
    secret = second_factor.new_secret()
    set_up = _key(caller.connections).encrypt(secret, caller.secret)  # so for this session alone
    uri = second_factor.app_uri(secret, caller.user.id, request.url.hostname or "")
    return AppSetUp(secret, qr_svg(uri), base64.urlsafe_b64encode(set_up).decode())


@router.put("/session/second-factor")
def confirm_second_factor(
    request: Request, caller: AccountHolder, body: AppConfirmation
) -> SessionWithCodes:
    """Finish setting it up. Your other sessions, tokens and links end, and a new session starts."""
    key = _key(caller.connections)
    try:
        secret = key.decrypt(base64.urlsafe_b64decode(body.set_up), caller.secret)
    except ValueError:
        secret = None
    if secret is None:
        raise HTTPException(403, "this set-up was begun in another session: begin it again")
    user, codes = caller.users.set_second_factor(caller.user, key, secret, body.code, utc_now())
    return _new_session(request, user, codes)  # type: ignore[return-value]


@router.post("/session/institution")
def connect_institution(request: Request, caller: AccountHolder, body: Proof) -> Departure:
    """Begin to connect your institution's account. Your password and second factor then go."""
    _check_proof(caller, body)
    store = caller.connections.store
    secret = access.grant(store, caller.user, "connection", institution.FLOW_LIFE)
    # A browser that colleagues share may be signed in there as one of them.
    url = institution.authorization_url(request, secret, prompt="login")
    response = json_response(Departure(url))
    institution.remember(request, response, secret, CONNECTING)
    return response  # type: ignore[return-value]


@router.post("/session/tokens", status_code=201)
def issue_token(caller: StaffOrAssessor, body: NewToken) -> Token:
    """An API token with your own rights."""
    _require_session(caller.kind)
    life = timedelta(days=body.days)
    return Token(caller.users.token(caller.user, life), utc_now() + life)


def _require_session(kind: str) -> None:
    """Otherwise a token could outlive its own expiry."""
    if kind != "session":
        raise HTTPException(403, "an API token cannot do this: sign in")


def _check_password(caller: Caller, text: str) -> None:
    _require_session(caller.kind)
    with attempt(caller.connections.store, None, caller.user.id):
        if caller.user.password and not access.password_matches(caller.user, text):
            raise HTTPException(403, translatable("the present password is wrong"))


def _check_proof(caller: Caller, proof: Proof) -> None:
    if not caller.is_staff:
        raise HTTPException(403, "this is not open to a participant")
    _check_password(caller, proof.current)
    check_signs_in_here(caller.user)
    _check_code(caller.connections, caller.user, proof.code)


def _check_code(connections: Connections, user: User, code: str) -> None:
    """Spend a code of the user's second factor, if they have one."""
    if user.second_factor is None:
        return
    if not code:
        raise WrongCodeError("enter the code that your authenticator app shows")
    users = Users(connections.store, connections.registry, user.id)
    try:
        with attempt(connections.store, None, user.id, "code"):
            users.spend_code(user, _key(connections), code, utc_now())
    except WrongCodeError:
        users.audit("user.wrong-code", user)
        raise


def _key(connections: Connections) -> SecretKey:
    return SecretKey(connections.settings.secret_key)


def _new_session(request: Request, user: User, recovery_codes: list[str] | None = None) -> Response:
    secret = grant_session(request, user)
    told = profile_of(user), csrf_token(secret)
    response = json_response(
        SessionWithCodes(*told, recovery_codes) if recovery_codes else Session(*told)
    )
    set_session_cookie(request, response, user, secret)
    return response


def grant_session(request: Request, user: User) -> str:
    return access.grant(request.app.state.connections.store, user, "session", _life(user))


def set_session_cookie(request: Request, response: Response, user: User, secret: str) -> None:
    life_s, secure = int(_life(user).total_seconds()), is_secure(request)
    response.set_cookie(COOKIE, secret, life_s, httponly=True, samesite="lax", secure=secure)


def _life(user: User) -> timedelta:
    return PARTICIPANT_SESSION if user.role == "participant" else STAFF_SESSION
