"""Reads the RR intervals in a Polar HRM file."""

import re

from moodwave.errors import MoodwaveError
from moodwave.formats.dates import start_of
from moodwave.formats.intervals import HUMAN_RR_MS, rr_stream
from moodwave.formats.limits import MAX_LIST_BYTES
from moodwave.formats.numbers import Numbers
from moodwave.formats.source import SourceFile
from moodwave.formats.stream import Recording
from moodwave.formats.text import sections_of, settings_of, short_text

_RR_MODE = "238"
"""Any other `Interval` is the seconds between averaged heart rates."""


def is_polar_hrm(top: list[str]) -> bool:
    lines = [line.lower() for line in top]
    return "[params]" in lines and any(line.startswith(("monitor", "interval")) for line in lines)


def read_polar_hrm(source: SourceFile) -> Recording:
    sections = sections_of(short_text(source, MAX_LIST_BYTES))
    settings = settings_of(sections.get("params", []))
    if (interval := settings.get("interval")) != _RR_MODE:
        raise MoodwaveError(
            f"this Polar file holds average heart rates (Interval={interval}), not RR intervals: "
            "record in R-R mode"
        )
    start = None
    day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", settings.get("date", ""))
    try:
        start, warnings = start_of(day, settings.get("starttime", ""))
    except MoodwaveError as error:
        warnings = [str(error)]
    values = Numbers(".").column([line.split()[0] for line in sections.get("hrdata", [])])
    if len(values) and values[-1] < HUMAN_RR_MS[0] and source.read(source.size - 1, 1).isdigit():
        values = values[:-1]
        warnings.append("the last interval is truncated and was left out")
    stream = rr_stream(values, "ms", start)
    return Recording(source.path, "Polar HRM", (stream,), (), tuple(warnings))
