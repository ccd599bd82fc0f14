"""The phone numbers that a site gives its participants for a crisis. Moodwave ships none."""

import re
import unicodedata
from typing import Annotated

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import doc
from moodwave.trial.requests import Reason, Request

MOST_LINES = 5
"""Someone in distress should not have to choose from a long list."""
_DIALLABLE = re.compile(r"[+*#]?[0-9]{2,15}#?")
"""E.164 allows 15 digits. Some short codes begin with * or #."""

_Name = Annotated[str, doc("As participants see it, with any hours.", min_length=1, max_length=100)]
_Phone = Annotated[str, doc("One number, written as it is to be shown.", max_length=40)]


class NewCrisisLine(Request, kw_only=True):
    name: _Name
    phone: _Phone
    reason: Reason = ""


class CrisisLine(Struct, frozen=True):
    name: _Name
    phone: _Phone
    number: Annotated[str, doc("What a phone dials. A site has each number once.")]


def crisis_line(name: str, phone: str) -> CrisisLine:
    """A line from what was typed or pasted, refused unless a tap would dial it."""
    if not name.strip():
        raise MoodwaveError("give the crisis line a name")
    return CrisisLine(name.strip(), phone.strip(), number_of(phone))


def number_of(phone: str) -> str:
    """What to dial for a number as people write it: `+41 (0)44 000 00 00` is `+41440000000`."""
    number = "".join(
        str(unicodedata.decimal(sign, sign))
        for sign in unicodedata.normalize("NFKC", phone)
        if not sign.isspace() and unicodedata.category(sign) not in ("Pd", "Cf")
    )
    if "+" in number:
        number = number.replace("(0)", "")
    number = re.sub(r"[().−]", "", number)
    if not _DIALLABLE.fullmatch(number):
        raise MoodwaveError(
            f"a phone cannot dial {phone!r:.50}: give one number in digits, with spaces, dashes or "
            "a leading + if you like. Put an extension or opening hours in the name"
        )
    return number
