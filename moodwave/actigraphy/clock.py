"""Minutes since 1970 in UTC, and what they are on a local clock."""

from datetime import UTC, date, datetime, time, tzinfo

import numpy as np

from moodwave.events import Array

DAY_MIN = 1440


def instant(minute: int, zone: tzinfo = UTC) -> datetime:
    return datetime.fromtimestamp(60 * minute, zone)


def first_minute(day: date, zone: tzinfo) -> int:
    """The minute in which a local day begins."""
    return int(datetime.combine(day, time(), zone).timestamp() // 60)


def clock_minutes(first: int, count: int, zone: tzinfo) -> Array:
    """Each of `count` minutes as the local clock shows it; modulo 1,440 that is the time of day."""
    minutes = np.arange(first, first + count)
    for start in range(0, count, DAY_MIN):
        day = minutes[start : start + DAY_MIN]
        offset = _offset_min(int(day[0]), zone)
        steady = offset == _offset_min(int(day[-1]), zone)
        day += offset if steady else [_offset_min(minute, zone) for minute in day.tolist()]
    return minutes


def _offset_min(minute: int, zone: tzinfo) -> int:
    offset = instant(minute, zone).utcoffset()
    return int(offset.total_seconds() // 60) if offset else 0
