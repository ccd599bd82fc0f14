"""Turns errors into answers: JSON under /api, and a page elsewhere."""

import logging
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.events import RefusedError
from moodwave.events.codec import MalformedError
from moodwave.translatable import Translatable, translatable
from moodwave.trial.entities import NotFoundError, TakenError
from moodwave.trial.field_errors import FieldError, explain_malformed

from .language import Translator, language_of, translator
from .rendering import render
from .routing import json_response

log = logging.getLogger(__name__)

_NEEDS = {
    "missing": "is missing",
    "int_": "must be a whole number",
    "float_": "must be a number",
    "finite_number": "must be a number",
    "bool_": "must be true or false",
    "datetime_": "must be a date and time, such as 2026-03-01T09:00:00Z",
    "timezone_aware": "must have its offset, such as 2026-03-01T09:00:00Z",
    "date_": "must be a date, such as 2026-03-01",
    "literal_error": "must be {expected}",
    "string_too_long": "must be text of up to {max_length} characters",
    "string_too_short": "must be text of at least {min_length} characters",
    "greater_than_equal": "must be at least {ge}",
    "greater_than": "must be above {gt}",
    "less_than_equal": "must be at most {le}",
    "less_than": "must be below {lt}",
}
"""By how the name of pydantic's type of error begins. The first that fits is taken."""
_BY_STATUS = {
    401: translatable("sign in first"),
    403: translatable("this is not open to you: if it should be, reload the page"),
    404: translatable("there is nothing here"),
    429: translatable("too many failed sign-ins: try again later"),
}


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
    if isinstance(error, MalformedError):
        error = explain_malformed(error)
    elif isinstance(error, RequestValidationError):
        error = _explain_parameter(error.errors()[0])
    status, detail, headers = _explain(error)
    translation = _translated(detail, status, translator(language_of(request)))
    if request.url.path.startswith("/api/"):
        field = error.field if isinstance(error, FieldError) else None
        problem = {"detail": str(detail), "field": field, "translation": translation}
        response = json_response({key: said for key, said in problem.items() if said}, status)
    elif status == 401:
        back = "" if request.url.path == "/" else f"?next={quote(request.url.path)}"
        return RedirectResponse(f"/sign-in{back}", 303)
    else:
        detail = re.sub(
            r"`(\w+)`", lambda key: f"“{key[1].replace('_', ' ')}”", translation or detail
        )
        response = render(request, "failure.html", status=status, detail=detail)
        response.status_code = status
    response.headers.update(headers or {})
    return response


def _translated(detail: str, status: int, _: Translator) -> str | None:
    """What participants meet in normal use is `Translatable`. The rest keeps its English."""
    if _.language == "en":
        return None
    if isinstance(detail, Translatable):
        return _(detail)
    if status in _BY_STATUS:
        return _(_BY_STATUS[status])
    return _("that was not accepted. Your study team may need these details: {why}", why=detail)


def _explain_parameter(problem: Mapping[str, Any]) -> FieldError:
    """What FastAPI found wrong with a parameter of the query or the path."""
    kind, name = problem["type"], next(p for p in problem["loc"][1:] if isinstance(p, str))
    needs = next((words for start, words in _NEEDS.items() if kind.startswith(start)), None)
    return FieldError(name, (needs or "is not usable").format_map(problem.get("ctx", {})))


def _explain(error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail, error.headers
    if isinstance(error, RedisError | OSError | StoredFormatError):
        log.error("a request failed: %s", error)
        return 503, translatable("a server behind this one cannot answer: try again shortly"), None
    said = next((text for text in error.args if isinstance(text, Translatable)), str(error))
    if isinstance(error, NotFoundError):
        return 404, said, None
    return 409 if isinstance(error, TakenError) else 422, said, None
