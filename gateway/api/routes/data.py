"""Taking data out."""

import threading
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Annotated

from fastapi import HTTPException
from fastapi.responses import StreamingResponse
from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Name, doc
from moodwave.ops import exports
from moodwave.ops.export_jobs import as_it_stands, open_export
from moodwave.storage import audit, export_jobs
from moodwave.storage.export_jobs import ExportStatus, Format, Order, StoredExport
from moodwave.streaming.worker import utc_now
from moodwave.trial.requests import Request

from ..access import StaffOrAssessor
from ..caller import Caller, not_found
from ..paging import Page, Paging
from ..routing import PREFIX, JsonRouter, Prefer, accepted, is_async

router = JsonRouter("Export and erasure")

_MOST_WAITING = 10
_one_at_a_time = threading.Lock()


class Zip(StreamingResponse):
    media_type = "application/zip"


class NewExport(Request, kw_only=True):
    """What is left out is not narrowed, but you only ever get the sites that you reach."""

    format: Annotated[
        Format, doc("Raw EEG as BIDS, the results as tables, or the instruments for REDCap.")
    ]
    site: Name | None = None
    study: Name | None = None
    participant: Name | None = None
    first_day: date | None = None
    last_day: date | None = None
    blinded: Annotated[bool, doc("Only what tells nobody's arm. An assessor's always is.")] = False


class ExportJob(Struct, kw_only=True):
    """Only the user who asked for it can see it."""

    id: str
    url: Annotated[str, doc("Where to ask how it stands.")]
    name: Annotated[str, doc("The zip file's.")]
    blinded: bool
    status: ExportStatus
    requested_at: datetime
    download_url: Annotated[str | None, doc("Where the zip file is, while it is `done`.")] = None
    size_bytes: int | None = None
    expires_at: datetime | None = None
    error: Annotated[str | None, doc("Why it failed, or expired early.")] = None


@router.post("/exports", response_class=Zip)
def export_data(caller: StaffOrAssessor, body: NewExport, prefer: Prefer = "") -> Zip:
    """A zip file of raw EEG or of results. The archive is up to five seconds behind the bus.

    With `Prefer: respond-async` it is made as a job, which `GET /exports/{export}` describes.
    """
    order, database = _order(caller, body), caller.connections.database
    if is_async(prefer):
        own = export_jobs.of_actor(database, caller.user.id)
        if sum(export.status == "pending" for export in own) >= _MOST_WAITING:
            raise HTTPException(
                429, f"{_MOST_WAITING} of your exports are waiting: let them finish"
            )
        job = _job(export_jobs.add(database, caller.user.id, order))
        return accepted(job, job.url)  # type: ignore[return-value]
    name = order.name(utc_now())
    packed = TemporaryFile()  # noqa: SIM115  It has no name, so however this ends it leaves nothing.
    try:
        with _one_at_a_time, TemporaryDirectory(prefix="moodwave-export-") as scratch:
            exports.pack(caller.connections, caller.user.id, order, Path(scratch, name), packed)
    except BaseException:
        packed.close()
        raise
    return _zip(packed, f"{name}.zip", packed.tell())


@router.get("/exports")
def list_exports(caller: StaffOrAssessor, paging: Paging) -> Page[ExportJob]:
    """Your export jobs of the last week, newest first."""
    found = map(_job, _own_exports(caller))
    return paging.page(found, lambda job: job.requested_at.isoformat(), descending=True)


@router.get("/exports/{export}")
def get_export(caller: StaffOrAssessor, export: str) -> ExportJob:
    """How far an export has come. It goes on after a restart."""
    return _job(_own_export(caller, export))


@router.get("/exports/{export}/download", response_class=Zip)
def download_export(caller: StaffOrAssessor, export: str) -> Zip:
    """The zip file of an export that is `done`. Before that it is 409, and once expired 410."""
    stored = _own_export(caller, export)
    if stored.status not in ("done", "expired"):
        raise HTTPException(409, stored.error or "this export is not ready yet")
    if stored.status == "expired" or not (file := open_export(caller.connections, stored)):
        raise HTTPException(410, stored.error or "this export has expired: export again")
    order, name = stored.order, _job(stored).name
    study = None if order.site else order.study
    store, actor = caller.connections.store, caller.user.id
    audit.record(store, actor, "export.download", stored.id, order.site, name, study=study)
    return _zip(file, name, stored.size_bytes or 0)


def _order(caller: Caller, body: NewExport) -> Order:
    site = caller.user.site if body.site is None else caller.site(body.site).id
    if body.participant is not None:
        theirs = caller.participant(body.participant).site
        site = site or theirs
    if body.study is not None and all(place.study != body.study for place in caller.sites()):
        raise not_found("study")
    if body.first_day and body.last_day and body.last_day < body.first_day:
        raise MoodwaveError("`last_day` must not be before `first_day`")
    return Order(
        format=body.format,
        site=site,
        study=body.study or caller.user.study,
        participant=body.participant,
        first_day=body.first_day,
        last_day=body.last_day,
        blinded=body.blinded or caller.is_blinded,
    )


def _own_exports(caller: Caller) -> list[StoredExport]:
    """A user can be removed and added again under the same id, with another role or scope."""

    def is_within_reach(order: Order) -> bool:
        whole = caller.reaches_all or (
            order.study is not None and order.study == caller.whole_study
        )
        reached = caller.reaches(order.site) if order.site else whole
        return reached and (order.blinded or not caller.is_blinded)

    database = caller.connections.database
    own = export_jobs.of_actor(database, caller.user.id)
    return [as_it_stands(database, export) for export in own if is_within_reach(export.order)]


def _own_export(caller: Caller, export: str) -> StoredExport:
    for stored in _own_exports(caller):
        if stored.id == export:
            return stored
    raise not_found("export")


def _job(export: StoredExport) -> ExportJob:
    url, is_done = f"{PREFIX}/exports/{export.id}", export.status == "done"
    return ExportJob(
        id=export.id,
        url=url,
        name=f"{export.order.name(export.requested_at)}.zip",
        blinded=export.order.blinded,
        status=export.status,
        requested_at=export.requested_at,
        download_url=f"{url}/download" if is_done else None,
        size_bytes=export.size_bytes if is_done else None,
        expires_at=export.expires_at if is_done else None,
        error=export.error,
    )


def _zip(file: IO[bytes], name: str, size_bytes: int) -> Zip:
    def blocks() -> Iterator[bytes]:
        with file:
            file.seek(0)
            while block := file.read(2**20):
                yield block

    disposition = f'attachment; filename="{name}"'
    return Zip(
        blocks(), headers={"Content-Disposition": disposition, "Content-Length": str(size_bytes)}
    )
