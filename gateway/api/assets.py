"""The two scripts that are put together here. Like static files, they are open to anyone."""

from functools import cache
from hashlib import sha256

from fastapi import APIRouter, Response

from moodwave.events import encode_json
from moodwave.trial.protocol import Language

from .language import translator
from .rendering import HERE

router = APIRouter()

STATIC = {"/static/music": HERE / "music" / "static", "/static": HERE / "static"}


class Script(Response):
    media_type = "text/javascript"


@router.get("/words/{language}.js")
def words(language: Language) -> Script:
    _ = translator(language)
    catalogue = encode_json({"words": _.words, "phrases": _.phrases})
    return Script(b"globalThis.catalogue = %b;" % catalogue, headers={"Cache-Control": "no-cache"})


@router.get("/worker.js")
def worker() -> Script:
    return Script(_worker())


@cache
def _worker() -> bytes:
    """It changes with any static file, which is what makes a browser fetch them all anew."""
    files = {
        f"{url}/{path.relative_to(folder).as_posix()}": path.read_bytes()
        for url, folder in STATIC.items()
        for path in sorted(folder.rglob("*.*"))
    }
    release = sha256(b"".join(files.values())).hexdigest()[:16]
    head = f'const RELEASE = "{release}", ASSETS = '.encode() + encode_json(list(files))
    return head + b";\n" + files["/static/own/worker.js"]
