"""Signing in, one's own account, and the API reference."""

import re
import secrets
from collections import defaultdict

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from moodwave.ops.connections import Connections
from moodwave.ops.second_factor import SecretKey
from moodwave.ops.users import InstitutionAccount, Users
from moodwave.storage import access
from moodwave.storage.access import User

from .. import institution
from ..access import COOKIE, AccountHolder, Backend, StaffOrAssessor
from ..rendering import render
from ..routes.sessions import CONNECTING, grant_session, set_session_cookie

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request, connections: Backend) -> Response:
    """Someone who scans their spent code again is still signed in, and is shown the way."""
    session, has_institution = request.cookies.get(COOKIE), bool(connections.settings.oidc_issuer)
    user = access.holder(connections.store, session, "session") if session else None
    return render(request, "sign_in.html", has_institution=has_institution, signed_in=user)


@router.get(institution.START)
def leave_for_institution(request: Request, next: str = "/") -> Response:
    secret = secrets.token_urlsafe(32)
    response = RedirectResponse(institution.authorization_url(request, secret), 303)
    institution.remember(request, response, secret, _own_path(next))
    return response


@router.get(institution.CALLBACK)
def return_from_institution(request: Request, connections: Backend) -> Response:
    secret, afterwards = institution.recall(request)
    issuer = institution.issuer_of(connections.settings)
    subject = institution.subject_of(request, secret)
    if afterwards == CONNECTING:
        user, afterwards = _connect(request, connections, secret, issuer, subject), "/account"
    elif found := access.all_users(connections.store, issuer=issuer, subject=subject):
        user = found[0]
    else:
        response: Response = render(request, "no_account.html", subject=subject)
        response.status_code = 403
        return response
    users = Users(connections.store, connections.registry, user.id)
    users.audit("user.sign-in", user, "by institution")
    response = RedirectResponse(_own_path(afterwards), 303)
    institution.forget(response, secret)
    set_session_cookie(request, response, user, grant_session(request, user))
    return response


def _own_path(wanted: str) -> str:
    """A browser takes `//host` and `/\\host` for another site."""
    return wanted if re.fullmatch(r"/(?![/\\])[ -~]{0,500}", wanted) else "/"


def _connect(
    request: Request, connections: Connections, secret: str, issuer: str, subject: str
) -> User:
    """Only for the user who began it, and only while they are signed in here."""
    store = connections.store
    user = access.holder(store, secret, "connection")
    if user is None or user != access.holder(store, request.cookies.get(COOKIE, ""), "session"):
        raise HTTPException(403, "you were signed out meanwhile: sign in, and connect again")
    users = Users(store, connections.registry, user.id)
    return users.connect(user, issuer, InstitutionAccount(subject=subject))


@router.get("/account")
def account_page(request: Request, caller: AccountHolder) -> Response:
    settings = caller.connections.settings
    return render(
        request,
        "account.html",
        has_institution=bool(settings.oidc_issuer),
        has_key=SecretKey(settings.secret_key).is_usable,
    )


@router.get("/reference")
def reference_page(request: Request, caller: StaffOrAssessor) -> Response:
    """The OpenAPI document, for reading."""
    document = request.app.openapi()
    subjects = defaultdict(list)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            subjects[operation["tags"][0]].append((method.upper(), path, operation))
    schemas = document["components"]["schemas"]
    return render(request, "reference.html", subjects=subjects, schemas=schemas)
