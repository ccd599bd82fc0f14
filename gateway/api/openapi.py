"""The OpenAPI document: FastAPI's account of the routes, with msgspec's of the bodies."""

import json
import re
from typing import Annotated, Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from moodwave.events import arrays, doc
from moodwave.ops.locks import StudyLock

from .routes.data import ExportJob
from .routes.erasure import ErasureJob
from .routing import OPERATIONS

_FAILURES = {
    "4XX": "401 not signed in; 403 not for this role; 404 not there, or not yours; 409 the id is "
    "taken; 413 too large; 422 unusable input; 429 too many failed sign-ins.",
    "503": "The database, Redis, the bus or the broker did not answer. Try again.",
}
_OTHER_ANSWERS = {
    operation: ("202", "With `Prefer: respond-async`: the job.", job)
    for operation, job in {
        "erase": ErasureJob,
        "export_data": ExportJob,
        "lock_study": StudyLock,
    }.items()
}


class Problem(msgspec.Struct):
    """Why a request failed."""

    detail: Annotated[str, doc("What was wrong and what to do, for a person to read.")]
    field: Annotated[
        str | msgspec.UnsetType, doc("The key or parameter at fault, such as `answers[0]`.")
    ] = msgspec.UNSET
    translation: Annotated[
        str | msgspec.UnsetType, doc("`detail` in a participant's language, unless it is English.")
    ] = msgspec.UNSET


def describe(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    wanted: list[tuple[dict[str, Any], Any]] = []
    for operation in (method for path in document["paths"].values() for method in path.values()):
        body, answer, status = OPERATIONS[operation["operationId"]]
        responses = operation["responses"]
        responses.pop("422", None)
        for code, description in _FAILURES.items():
            responses[code] = {"description": description}
            wanted.append((responses[code], Problem))
        if body is not None:
            operation["requestBody"] = {"required": True}
            wanted.append((operation["requestBody"], body))
        if answer is not None:
            wanted.append((responses[str(status)], answer))
        if other := _OTHER_ANSWERS.get(operation["operationId"]):
            code, description, answer = other
            responses[code] = {"description": description}
            wanted.append((responses[code], answer))
    schemas, document["components"]["schemas"] = msgspec.json.schema_components(
        [kind for _, kind in wanted],
        schema_hook=lambda _: dict(arrays.JSON_SCHEMA),
        ref_template="#/components/schemas/{name}",
    )
    for (part, _), schema in zip(wanted, schemas, strict=True):
        part["content"] = {"application/json": {"schema": schema}}
    return _with_plain_names(document)


def _with_plain_names(document: dict[str, Any]) -> dict[str, Any]:
    """msgspec calls a page of sites `Page_Site_`, which client generators would keep."""
    text = re.sub(r"\bPage_[\w.]*Phq9[\w.]*", "ReportPage", json.dumps(document))
    renamed: dict[str, Any] = json.loads(re.sub(r"\bPage_(\w+)_\b", r"\1Page", text))
    return renamed
