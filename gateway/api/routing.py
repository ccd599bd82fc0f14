"""JSON routes that take and return msgspec structs, as the rest of Moodwave does."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response

from moodwave.events import decode_as, encode_json

PREFIX = "/api/v1"
FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
"""For a route's `openapi_extra`, if it takes a file as its body."""

SiteFilter = Annotated[str | None, Query(description="Only this site.")]
ReasonQuery = Annotated[str, Query(description="Why, for the audit log.", max_length=500)]
Prefer = Annotated[
    str,
    Header(description="With `respond-async`, the answer is 202 and the job, without waiting."),
]


class Operation(NamedTuple):
    """What the OpenAPI document says a route takes and gives."""

    body: Any
    answer: Any
    status: int


OPERATIONS: dict[str, Operation] = {}


class DecodedAs(NamedTuple):
    """`body: Annotated[bytes, DecodedAs(T)]` is documented as T, and left to its endpoint."""

    expected: Any


def json_response(value: object, status: int = 200) -> Response:
    return Response(encode_json(value), status, media_type="application/json")


def is_secure(request: Request) -> bool:
    return "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))


def base_url(request: Request) -> str:
    """The address that the caller used, which is one that works for others too."""
    return str(request.base_url.replace(scheme="https") if is_secure(request) else request.base_url)


def is_async(prefer: str) -> bool:
    return "respond-async" in (option.strip().lower() for option in prefer.split(","))


def accepted(job: object, url: str) -> Response:
    """The answer to a request that would not wait. An endpoint returns it in place of its own."""
    response = json_response(job, 202)
    response.headers.update({"Location": url, "Preference-Applied": "respond-async"})
    return response


class JsonRouter(APIRouter):
    """Routes under /api/v1. An endpoint's name is its operation id, so it must be unique.

    A parameter named `body` is decoded from JSON as its annotation says. The return value is sent
    as JSON, None as 204, and a `Response` as it is. Write endpoints with `def`: they may block.
    """

    def __init__(self, tag: str) -> None:
        super().__init__(prefix=PREFIX, tags=[tag])

    def add_api_route(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        signature = inspect.signature(endpoint)
        parameters, answer = dict(signature.parameters), signature.return_annotation
        body = parameters.pop("body", None)
        expected = body and body.annotation
        if body is not None:  # decoded last, so that a stranger learns nothing from its errors
            read = _decoder(expected)
            for mark in getattr(expected, "__metadata__", ()):
                if isinstance(mark, DecodedAs):
                    expected, read = mark.expected, _whole_body
            parameters["body"] = body.replace(annotation=Annotated[Any, Depends(read)])
        status = options.get("status_code") or (204 if answer is None else 200)
        raw = answer is None or (isinstance(answer, type) and issubclass(answer, Response))
        OPERATIONS[endpoint.__name__] = Operation(expected, None if raw else answer, status)

        @wraps(endpoint)
        def respond(**arguments: Any) -> Response:
            value = endpoint(**arguments)
            if isinstance(value, Response):
                return value
            return Response(status_code=status) if value is None else json_response(value, status)

        by_name = [
            parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters.values()
        ]
        respond.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
        options |= {
            "status_code": status,
            "response_model": None,
            "operation_id": endpoint.__name__,
        }
        if answer is None:
            options["response_class"] = Response
        super().add_api_route(path, respond, **options)


async def _whole_body(request: Request) -> bytes:
    return await request.body()


def _decoder(expected: Any) -> Callable[..., Any]:
    async def decode(request: Request) -> Any:
        if not request.headers.get("content-type", "").startswith("application/json"):
            raise HTTPException(415, "send JSON, with Content-Type: application/json")
        return decode_as(await request.body(), expected)

    return decode
