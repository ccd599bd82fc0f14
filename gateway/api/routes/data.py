"""Taking data out. The archive is imported on first use: it is large."""

import threading
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO, Annotated, Literal
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi.responses import StreamingResponse

from moodwave.events import Name, doc
from moodwave.streaming.worker import utc_now
from moodwave.trial.requests import Request

from ..access import Staff, not_found
from ..routing import JsonRouter

router = JsonRouter("Export and erasure")

_one_at_a_time = threading.Lock()


class Zip(StreamingResponse):
    media_type = "application/zip"


class NewExport(Request, kw_only=True):
    """What is left out is not narrowed, but you only ever get the sites that you reach."""

    format: Annotated[
        Literal["bids", "csv", "parquet"], doc("Raw EEG as BIDS, or the results as tables.")
    ]
    site: Name | None = None
    study: Name | None = None
    participant: Name | None = None
    first_day: date | None = None
    last_day: date | None = None


@router.post("/exports", response_class=Zip)
def export_data(caller: Staff, body: NewExport) -> Zip:
    """A zip file of raw EEG or of results. The archive is up to five seconds behind the bus."""
    from moodwave.archive import Selection
    from moodwave.ops.exports import export

    site = caller.user.site if body.site is None else caller.site(body.site).id
    if body.participant is not None:
        theirs = caller.participant(body.participant).site
        site = site or theirs
    if body.study is not None and all(place.study != body.study for place in caller.sites()):
        raise not_found("study")
    study = body.study or caller.user.study
    selection = Selection([site] if site else None, body.participant, body.first_day, body.last_day)
    name = f"moodwave-{body.participant or site or study or 'all'}-{body.format}-{utc_now():%Y%m%d}"
    with _one_at_a_time, TemporaryDirectory(prefix="moodwave-export-") as scratch:
        folder = Path(scratch, name)
        export(caller.connections, caller.user.id, folder, body.format, selection, study)
        packed = _zipped(folder)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}.zip"',
        "Content-Length": str(packed.tell()),
    }
    return Zip(_blocks(packed), headers=headers)


def _zipped(folder: Path) -> IO[bytes]:
    """The file has no name, so nothing is left behind however the download ends."""
    packed = TemporaryFile()  # noqa: SIM115
    with ZipFile(packed, "w", ZIP_DEFLATED, compresslevel=1) as zipped:
        for path in sorted(folder.rglob("*")):
            zipped.write(path, path.relative_to(folder.parent))
    return packed


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while block := file.read(2**20):
            yield block
