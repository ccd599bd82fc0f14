"""Templates, with escaping always on, and the filters that they share."""

from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import Any

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from moodwave.runtime.worker import utc_now

from .access import csrf_token

HERE = Path(__file__).parent
UNKNOWN = "–"


def number(value: float | None, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{round(value, digits) + 0:,.{digits}f}".replace("-", "−")


def day(value: date) -> str:
    return f"{value:%a} {value.day} {value:%b}"


def moment(value: datetime | None, zone: tzinfo) -> str:
    if value is None:
        return UNKNOWN
    local = value.astimezone(zone)
    return f"{local.day} {local:%b %Y, %H:%M}"


def ago(value: datetime | None) -> str:
    if value is None:
        return "never"
    seconds = (utc_now() - value).total_seconds()
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= size:
            return f"{counted(int(seconds // size), unit)} ago"
    return "just now"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?", "!")) else ".")


templates = Environment(
    loader=FileSystemLoader([HERE / "templates", HERE / "music" / "templates"]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters |= {each.__name__: each for each in (number, day, moment, ago, counted, sentence)}


def render(request: Request, template: str, **values: Any) -> HTMLResponse:
    """A page. Besides `values`, it sees `caller` (None if signed out), `path` and `csrf`."""
    caller = getattr(request.state, "caller", None)
    csrf = csrf_token(caller.secret) if caller else ""
    page = templates.get_template(template)
    return HTMLResponse(page.render(caller=caller, path=request.url.path, csrf=csrf, **values))
