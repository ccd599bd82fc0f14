"""Finds a positive answer to PHQ-9 item 9 in a message, whatever else is wrong with it.

A needless alert costs a phone call, so what cannot be read as "not at all" counts as positive.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from msgspec import ValidationError, convert

from moodwave.events import RefusedError, decode_as, derive_id
from moodwave.events.reports import PHQ9_ITEMS
from moodwave.trial.custody import Custody

UNSENT_FOR = timedelta(days=14)
"""How long an answer may have waited on a kit, where its own date cannot tell."""
OFF_THE_SCALE = 4

_NEGATIVE = {"", "none", "null", "nan", "na", "n/a", "-", "false", "no", "not at all"}
_ITEM_9 = re.compile(r"(?:phq_?9?|q|item)?[_ ]?0?9", re.IGNORECASE)
_FIELD = re.compile(r"""(\w{1,20})["']?\s{0,9}:\s{0,9}(?:\[([^]]{0,999})|["']([^"']{0,99}))""")
_PACKED_ANSWERS = re.compile(rb"\xa7answers[\x99\x9a]([\x00-\x7f\xc0]{9})")
_NIL = 0xC0
_MOST_TEXT_BYTES = 2**16


class Answer(NamedTuple):
    """A positive item 9, and what can be read of the report around it."""

    item_9: int
    """1 to 3, or `OFF_THE_SCALE`."""
    answers: tuple[str, ...]
    time: datetime | None
    """None unless it has an offset."""
    time_text: str
    claimed: str | None

    def digest(self, sender: str) -> str:
        """The same for a resend, in JSON or MessagePack, with its owner named or not."""
        when = self.time.timestamp() if self.time else self.time_text
        return derive_id("phq9", sender, when, *self.answers)


def positive_answer(payload: bytes) -> Answer | None:
    """Item 9 is the ninth answer, not the last: the printed form has a tenth question."""
    fields = _fields(payload)
    kind = f"{fields.get('type') or ''} {fields.get('instrument') or ''}".lower()
    if "phq" not in kind and kind.strip() not in ("", "report", "report.questionnaire"):
        return None
    given = fields.get("answers", fields if "phq" in kind else None)
    if isinstance(given, str):
        given = re.split(r"[,;]" if re.search("[,;]", given) else r"\s+", given.strip("[] "))
    if isinstance(given, Mapping):
        ninth = next((value for key, value in given.items() if _ITEM_9.fullmatch(str(key))), None)
        given = [f"{key}={value}" for key, value in given.items()]
    elif isinstance(given, list) and len(given) >= PHQ9_ITEMS:
        ninth = given[PHQ9_ITEMS - 1]
    else:
        return None
    if not (item_9 := _score(ninth)):
        return None
    claimed, time = fields.get("participant"), fields.get("time")
    answers = tuple(ascii(answer) for answer in given)
    claimed = claimed if isinstance(claimed, str) else None
    return Answer(item_9, answers, _instant(time), ascii(time), claimed)


def possible_people(
    custody: Custody, time: datetime | None, received_at: datetime, claimed: str | None
) -> tuple[set[str], bool]:
    """Whose an answer may be that has no attribution, and whether that settles it.

    A kit that is with nobody settles nothing: it may have been handed on without a record.
    """
    dated = custody.holders(time) if time and time <= received_at else set()
    holders = dated | custody.holders(received_at)
    if claimed in holders:
        return {claimed}, True
    people = holders | custody.possible_wearers(time or received_at, received_at, claimed)
    if not dated:
        lately = (s for s in custody.assignments if s.end and s.end > received_at - UNSENT_FOR)
        people |= {s.participant for s in lately if not s.start or s.start <= received_at}
    return people, len(people) == 1 and people == holders


def _fields(payload: bytes) -> Mapping[Any, Any]:
    """A message's fields. Of one that is cut off or is not quite JSON, those that can be found."""
    try:
        return decode_as(payload, dict)
    except RefusedError:
        if packed := _PACKED_ANSWERS.search(payload):
            return {"answers": [None if byte == _NIL else byte for byte in packed[1]]}
        text = payload[:_MOST_TEXT_BYTES].replace(b"\0", b"").decode(errors="replace")
        return {name: items or word for name, items, word in _FIELD.findall(text)}


def _score(answer: object) -> int:
    """0 for "not at all" and for a skipped item, which forms often write as a negative number."""
    text = str(answer).strip(" \t\r\n\"'}").lower()
    if text in _NEGATIVE:
        return 0
    try:
        number = float(text)
    except ValueError:
        return OFF_THE_SCALE
    return 0 if number <= 0 else int(number) if number in (1, 2, 3) else OFF_THE_SCALE


def _instant(value: object) -> datetime | None:
    try:
        time = convert(value, datetime)
        return time.astimezone(UTC) if time.tzinfo and 1900 < time.year < 2900 else None
    except (ValidationError, OverflowError, ValueError):
        return None
