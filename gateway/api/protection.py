"""What every request passes through: a size limit, an origin check and security headers."""

from fastapi import HTTPException, Request
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from moodwave.translatable import translatable

from .routing import json_response

MAX_BODY_BYTES = 4 * 2**20
_OWN_LIMIT = "moodwave.max_body_bytes"

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "manifest-src 'self'; connect-src 'self'; media-src 'self' https:; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def allow_body(request: Request, most_bytes: int) -> None:
    """Give one request another size limit. Call it only once its sender has been checked."""
    request.scope[_OWN_LIMIT] = most_bytes


class Protection:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        received = 0

        async def limited() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > (most := scope.get(_OWN_LIMIT, MAX_BODY_BYTES)):
                raise HTTPException(
                    413, translatable("a request may hold at most {most} MiB", most=most >> 20)
                )
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if scope["path"].startswith("/static/"):
                    headers["Cache-Control"] = "no-cache"
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        foreign = Headers(scope=scope).get("sec-fetch-site") in ("cross-site", "same-site")
        if foreign and scope["method"] not in ("GET", "HEAD"):
            refusal = json_response({"detail": "requests from another origin are refused"}, 403)
            await refusal(scope, limited, with_headers)
        else:
            await self._app(scope, limited, with_headers)
