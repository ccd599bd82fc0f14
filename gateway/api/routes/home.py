"""Taking part with only a browser: sensors, files, language and reminders."""

import re
import threading
from collections.abc import AsyncIterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import Depends, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from msgspec import Struct
from pydantic import AwareDatetime

from moodwave.events import doc
from moodwave.ops.home import files, reminders
from moodwave.ops.home.captures import Capture, CaptureReceipt, take_capture
from moodwave.ops.home.files import FileHints, FileReceipt
from moodwave.storage.preferences import LANGUAGES, PushSubscription
from moodwave.streaming.worker import utc_now
from moodwave.translatable import translatable
from moodwave.trial.entities import Participant, check_name
from moodwave.trial.protocol import Language

from ..access import Contributor, Themselves
from ..language import language_of
from ..protection import allow_body
from ..routing import FILE_BODY, JsonRouter

router = JsonRouter("At home")

_FILES_AT_ONCE = 2
_FILE_WAITS_S = 20
_reading = threading.BoundedSemaphore(_FILES_AT_ONCE)


class LanguageChoice(Struct, forbid_unknown_fields=True):
    language: Language


class EmailChoice(Struct, forbid_unknown_fields=True):
    email: Annotated[str, doc("Empty, or left out, ends them.", max_length=254)] = ""


@router.post("/participants/{participant}/captures")
def send_capture(
    request: Request, caller: Themselves, participant: str, body: Capture
) -> CaptureReceipt:
    """Forward a batch of a sensor's bytes. They are decoded here and go on as a device's chunks."""
    receipt = take_capture(
        caller.connections, who := caller.participant(participant), body, utc_now()
    )
    if not receipt.refused:
        request.app.state.last_upload.labels(who.site).set_to_current_time()
    return receipt


def _owner(caller: Contributor, participant: str) -> Participant:
    return caller.participant(participant)


Owner = Annotated[Participant, Depends(_owner)]


async def _saved(
    request: Request,
    _: Owner,
    name: Annotated[str, Query(max_length=255, description="The file's name. It is not kept.")],
) -> AsyncIterator[Path]:
    """The body as the only file in a temporary folder. Some formats are told by their name."""
    allow_body(request, files.MOST_BYTES)
    safe = re.sub(r"[^A-Za-z0-9_.-]", "_", re.split(r"[/\\]", name)[-1])[-100:].lstrip(".")
    with TemporaryDirectory(prefix="moodwave-") as folder:
        path = Path(folder, safe or "file")
        with path.open("wb") as file:
            async for piece in request.stream():
                await run_in_threadpool(file.write, piece)
        yield path


@router.post("/participants/{participant}/files", status_code=202, openapi_extra=FILE_BODY)
def upload_file(
    request: Request,
    caller: Contributor,
    who: Owner,
    path: Annotated[Path, Depends(_saved)],
    start: Annotated[
        AwareDatetime | None, Query(description="When it began, if the file's own date is wrong.")
    ] = None,
    modified: Annotated[
        AwareDatetime | None, Query(description="Where a file with no date ends; by default now.")
    ] = None,
    task: Annotated[str | None, Query(max_length=64, description="As on an EEG chunk.")] = None,
    channels: Annotated[str, Query(max_length=500, description="As `--channels`.")] = "",
    rate: Annotated[float | None, Query(description="As `--rate`.")] = None,
    kind: Annotated[str | None, Query(max_length=20, description="As `--as`.")] = None,
) -> FileReceipt:
    """Upload a recording of up to 128 MiB as the body, in any format that `moodwave inspect` reads.

    Its signals go the way of a device's. The same file again changes nothing.
    """
    if task:
        check_name("task", task)
    chosen = tuple(filter(None, map(str.strip, channels.split(","))))
    hints = FileHints(start, modified, task, chosen, rate, kind)
    if not _reading.acquire(timeout=_FILE_WAITS_S):
        busy = translatable("other files are being read: try again in a minute")
        raise HTTPException(503, busy, {"Retry-After": "60"})
    try:
        receipt = files.take_file(caller.connections, who, path, hints, utc_now())
    finally:
        _reading.release()
    request.app.state.last_upload.labels(who.site).set_to_current_time()
    if caller.is_staff and not receipt.repeat:
        new = {"device": receipt.device, "recordings": [s.recording for s in receipt.signals]}
        caller.audit("file.upload", who.id, who.site, receipt.format, new=new, about=[who.id])
    return receipt


@router.put("/participants/{participant}/language")
def choose_language(caller: Themselves, participant: str, body: LanguageChoice) -> None:
    """Choose the language of your pages and reminders, whatever the browser asks for."""
    caller.connections.store.put(LANGUAGES, caller.participant(participant).id, body.language)


@router.put("/participants/{participant}/reminders/email")
def remind_by_email(
    request: Request, caller: Themselves, participant: str, body: EmailChoice
) -> None:
    """Have your reminders sent to an address, which staff cannot see and no export has."""
    who, email = caller.participant(participant).id, body.email.strip() or None
    reminders.set_email(caller.connections, who, email, language_of(request), utc_now())


@router.post("/participants/{participant}/reminders/browsers")
def remind_by_push(
    request: Request, caller: Themselves, participant: str, body: PushSubscription
) -> None:
    """Have your reminders sent to a browser by Web Push. The five latest browsers get them."""
    who = caller.participant(participant).id
    reminders.add_browser(caller.connections, who, body, language_of(request), utc_now())


@router.delete("/participants/{participant}/reminders/browsers")
def stop_push(caller: Themselves, participant: str) -> None:
    """End Web Push to all your browsers."""
    who = caller.participant(participant).id
    reminders.remove_browsers(caller.connections.store, who, utc_now())
