"""Templates, with escaping always on, and the filters that they share."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from moodwave.streaming.worker import utc_now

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
    span = _span((utc_now() - value).total_seconds())
    return f"{span} ago" if span else "just now"


def clock_error(ahead_s: float) -> str:
    return f"{_span(abs(ahead_s)) or f'{abs(ahead_s):.0f} s'} {'fast' if ahead_s > 0 else 'slow'}"


def _span(seconds: float) -> str | None:
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= size:
            return counted(int(seconds // size), unit)
    return None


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
templates.filters |= {
    function.__name__: function for function in (number, day, moment, ago, clock_error, counted, sentence)
}
templates.globals |= {"timedelta": timedelta, "UTC": UTC}


def render(request: Request, template: str, **values: Any) -> HTMLResponse:
    """A page. Besides `values`, it sees `caller` (None if signed out), `path`, `query` and `csrf`.

    `url_with(name=value)` is the page's own address with those parameters changed.
    """

    def url_with(**changes: object) -> str:
        wanted = {name: v for name, v in {**request.query_params, **changes}.items() if v}
        return f"?{urlencode(wanted)}"

    caller = getattr(request.state, "caller", None)
    csrf = csrf_token(caller.secret) if caller else ""
    values |= {"path": request.url.path, "query": request.query_params, "url_with": url_with}
    return HTMLResponse(templates.get_template(template).render(caller=caller, csrf=csrf, **values))
