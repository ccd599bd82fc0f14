"""Turns errors into answers: JSON under /api, and a page elsewhere."""

import logging
from collections.abc import Mapping
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.events import RefusedError
from moodwave.trial.entities import NotFoundError, TakenError

from .rendering import render
from .routing import json_response

log = logging.getLogger(__name__)


def explain_failures(app: FastAPI) -> None:
    for kind in (
        HTTPException,
        RequestValidationError,
        ClientDisconnect,
        MoodwaveError,
        RefusedError,
        RedisError,
        OSError,
    ):
        app.add_exception_handler(kind, _answer)


def _answer(request: Request, error: Exception) -> Response:
    status, detail, headers = _explain(error)
    if request.url.path.startswith("/api/"):
        response = json_response({"detail": detail}, status)
    elif status == 401:
        back = "" if request.url.path == "/" else f"?next={quote(request.url.path)}"
        return RedirectResponse(f"/sign-in{back}", 303)
    else:
        response = render(request, "failure.html", status=status, detail=detail)
        response.status_code = status
    response.headers.update(headers or {})
    return response


def _explain(error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail, error.headers
    if isinstance(error, RequestValidationError):
        return 422, "; ".join(f"`{e['loc'][-1]}`: {e['msg']}" for e in error.errors()), None
    if isinstance(error, RedisError | OSError | StoredFormatError):
        log.error("a request failed: %s", error)
        return 503, "a server behind this one cannot answer: try again shortly", None
    if isinstance(error, NotFoundError):
        return 404, str(error), None
    return 409 if isinstance(error, TakenError) else 422, str(error), None
