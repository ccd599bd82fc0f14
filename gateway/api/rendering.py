"""Templates, with escaping always on, and the filters that they share."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from moodwave.ops.credentials import Consumer
from moodwave.storage.access import User
from moodwave.storage.audit import AuditEntry
from moodwave.streaming.worker import utc_now
from moodwave.trial.alerts import OUTCOMES, Outcome

from .access import csrf_token
from .language import NAMES, language_of, translator

HERE = Path(__file__).parent
UNKNOWN = "–"
_JSON_TIME = re.compile(r"^(?P<day>[\d-]{10})T(?P<time>\d\d:\d\d):[\d.]+(?P<offset>Z|[+-][\d:]+)$")
_UPLOADS = {
    "eeg.chunk": "EEG",
    "ecg.chunk": "ECG",
    "ecg.rr": "Heartbeats",
    "activity.counts": "Activity counts",
    "activity.acceleration": "Acceleration",
    "report.phq9": "PHQ-9",
    "report.diary": "Diary",
    "report.therapist": "Therapist's rating",
    "report.questionnaire": "Questionnaire",
    "report.cortisol": "Cortisol",
    "report.speech": "Speech score",
}


def number(value: float | None, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{round(value, digits) + 0:,.{digits}f}".replace("-", "−")


def percent(share: float | None) -> str:
    """Never 100% for less than all."""
    return UNKNOWN if share is None else f"{min(round(100 * share), 99) if share < 1 else 100}%"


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


def duration(seconds: float) -> str:
    return (seconds >= 120 and _span(seconds)) or f"{seconds:.0f} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def sentence(text: str) -> str:
    is_chinese = "\u4e00" <= text[-1:] <= "\u9fff"
    return (
        text[:1].upper()
        + text[1:]
        + ("" if text.endswith((*".?!。？",)) else "。" if is_chinese else ".")
    )


def dialled(number: str) -> str:
    """A phone number as it stands in a `tel:` link."""
    return quote(number, safe="+*")


def upload_kind(type_name: str) -> str:
    """A plug-in's own type keeps its name."""
    return _UPLOADS.get(type_name, type_name)


def outcome(value: Outcome) -> str:
    return OUTCOMES[value]


def scope(of: User | Consumer) -> str:
    return of.site or (f"every site of {of.study}" if of.study else "every site")


def changes(entry: AuditEntry) -> list[tuple[str, str, str]]:
    """Each field that an audit entry changed, with its old and its new value in words."""
    old, new = entry.old or {}, entry.new or {}
    return [
        (name.replace("_", " "), _in_words(old.get(name)), _in_words(new.get(name)))
        for name in old | new
        if old.get(name) != new.get(name) and (old.get(name) or new.get(name) or (old and new))
    ]


def _in_words(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(map(_in_words, value))
    if isinstance(value, dict):
        return ", ".join(f"{k} {_in_words(v)}" for k, v in value.items() if v is not None)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else _JSON_TIME.sub(_shorter_time, str(value))


def _shorter_time(found: re.Match[str]) -> str:
    return f"{found['day']} {found['time']} {found['offset'].replace('Z', 'UTC')}"


templates = Environment(
    loader=FileSystemLoader([HERE / "templates", HERE / "music" / "templates"]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_FILTERS = (
    number,
    percent,
    day,
    moment,
    ago,
    clock_error,
    duration,
    counted,
    sentence,
    dialled,
    upload_kind,
    outcome,
    scope,
    changes,
)
templates.filters |= {function.__name__: function for function in _FILTERS}
templates.globals |= {
    "timedelta": timedelta,
    "UTC": UTC,
    "languages": NAMES,
    "translator": translator,
}


def render(request: Request, template: str, **values: Any) -> HTMLResponse:
    """A page. Besides `values`, it sees `caller` (None if signed out), `path`, `query` and `csrf`.

    `url_with(name=value)` is the page's own address with those parameters changed, and
    `_` translates.
    """

    def url_with(**changes: object) -> str:
        wanted = {name: v for name, v in {**request.query_params, **changes}.items() if v}
        return f"?{urlencode(wanted)}"

    caller = getattr(request.state, "caller", None)
    csrf = csrf_token(caller.secret) if caller else ""
    values |= {"path": request.url.path, "query": request.query_params, "url_with": url_with}
    values["_"] = translator(language_of(request))
    return HTMLResponse(templates.get_template(template).render(caller=caller, csrf=csrf, **values))
