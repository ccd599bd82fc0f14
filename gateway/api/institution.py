"""Asks an institution who someone is: OpenID Connect's code flow, with PKCE, state and nonce.

All three derive from one secret that the browser keeps in a cookie, so any replica can finish what
another began, and a stranger's request stores nothing.
"""

import hmac
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from urllib.parse import quote, unquote

import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import BaseApp, OAuth2Mixin, OpenIDMixin
from authlib.integrations.requests_client import OAuth2Session
from fastapi import HTTPException, Request, Response
from joserfc.errors import JoseError

from moodwave.ops.settings import Settings

from .routing import base_url, is_secure

log = logging.getLogger(__name__)

START = "/sign-in/institution"
CALLBACK = f"{START}/callback"
FLOW_LIFE = timedelta(minutes=10)
_TIMEOUT_S = 10


class _Session(OAuth2Session):  # type: ignore[misc]
    def request(self, *arguments: Any, **options: Any) -> Any:
        """Otherwise REQUESTS_CA_BUNDLE would win over the authority that the settings name."""
        return super().request(*arguments, **{"verify": self.verify} | options)


class _Client(OAuth2Mixin, OpenIDMixin, BaseApp):  # type: ignore[misc]
    client_cls = _Session


def issuer_of(settings: Settings) -> str:
    if settings.oidc_issuer is None:
        raise HTTPException(404, "signing in through an institution is not set up here")
    return settings.oidc_issuer


def authorization_url(request: Request, secret: str, **asking: str) -> str:
    """Where to send the browser. Give it the same secret with `remember`."""
    settings = request.app.state.connections.settings
    derived = {name: _derive(secret, name) for name in ("state", "nonce", "code_verifier")}
    acr = {"acr_values": settings.oidc_acr} if settings.oidc_acr else {}
    with _provider(settings) as client:
        made = client.create_authorization_url(_callback(request), **derived, **acr, **asking)
    return str(made["url"])


def remember(request: Request, response: Response, secret: str, afterwards: str) -> None:
    """Each attempt has its own cookie, so that a second tab or click does not undo the first."""
    response.set_cookie(
        _cookie_name(_derive(secret, "state")),
        f"{secret}.{quote(afterwards, safe='')}",
        max_age=int(FLOW_LIFE.total_seconds()),
        path=CALLBACK,
        httponly=True,
        samesite="lax",
        secure=is_secure(request),
    )


def recall(request: Request) -> tuple[str, str]:
    """What `remember` was given, in the browser that comes back with its state."""
    state = request.query_params.get("state", "")
    secret, _, afterwards = request.cookies.get(_cookie_name(state), "").partition(".")
    if not (secret and hmac.compare_digest(_derive(secret, "state").encode(), state.encode())):
        raise HTTPException(400, "this took too long, or began in another browser: start again")
    return secret, unquote(afterwards)


def forget(response: Response, secret: str) -> None:
    response.delete_cookie(_cookie_name(_derive(secret, "state")), path=CALLBACK)


def subject_of(request: Request, secret: str) -> str:
    """Whom the institution vouches for, in the answer that the browser brought back."""
    settings, answer = request.app.state.connections.settings, request.query_params
    issuer = issuer_of(settings)
    if not answer.get("code") or answer.get("iss", issuer) != issuer:
        log.warning("the institution gave no code: %.200r", answer.get("error"))
        raise HTTPException(403, "your institution did not sign you in")
    expected = {"iss": issuer, "aud": settings.oidc_client_id}
    with _provider(settings) as client:
        verifier = _derive(secret, "code_verifier")
        tokens = client.fetch_access_token(
            _callback(request), code=answer["code"], code_verifier=verifier
        )
        claims = client.parse_id_token(
            tokens,
            _derive(secret, "nonce"),
            {name: {"essential": True, "value": value} for name, value in expected.items()},
        )
        if not (claims and isinstance(claims["sub"], str) and claims["sub"]):
            raise ValueError("its answer names nobody")
    if settings.oidc_acr and claims.get("acr") not in settings.oidc_acr.split():
        raise HTTPException(403, "your institution must check your second factor, and did not")
    return str(claims["sub"])


@contextmanager
def _provider(settings: Settings) -> Iterator[Any]:
    """Nothing is cached: staff sign in about once a day, and so new keys hold at once."""
    issuer = issuer_of(settings)
    client = _Client(
        None,
        client_id=settings.oidc_client_id,
        client_secret=settings.oidc_client_secret,
        server_metadata_url=f"{issuer.rstrip('/')}/.well-known/openid-configuration",
        client_kwargs={
            "scope": "openid",
            "code_challenge_method": "S256",
            "default_timeout": _TIMEOUT_S,
            "verify": str(settings.oidc_ca_file) if settings.oidc_ca_file else True,
        },
    )
    try:
        _check_metadata(client, issuer)
        yield client
    except requests.RequestException as error:
        log.error("%s cannot be reached: %s", issuer, error)
        raise HTTPException(502, "your institution does not answer: try again shortly") from None
    except (AuthlibBaseError, JoseError, ValueError, KeyError, RuntimeError) as error:
        log.error("signing in through %s failed: %.300r", issuer, error)
        raise HTTPException(
            502, "your institution's answer cannot be used: start again, or tell your administrator"
        ) from None


def _check_metadata(client: Any, issuer: str) -> None:
    metadata = client.load_server_metadata()
    if metadata["issuer"] != issuer:
        raise ValueError(f"it calls itself {metadata['issuer']}: set MOODWAVE_OIDC_ISSUER to that")
    signatures = "id_token_signing_alg_values_supported"
    metadata[signatures] = [name for name in metadata[signatures] if name != "none"]
    methods = metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
    if client.client_secret and "client_secret_basic" not in methods:
        client.client_kwargs["token_endpoint_auth_method"] = "client_secret_post"


def _callback(request: Request) -> str:
    return base_url(request).rstrip("/") + CALLBACK


def _derive(secret: str, purpose: str) -> str:
    return hmac.new(secret.encode(), purpose.encode(), "sha256").hexdigest()


def _cookie_name(state: str) -> str:
    return f"moodwave_sign_in_{state[:12]}"
