"""One finding, and how a server's findings are gathered."""

import time
from collections.abc import Callable, Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace
from redis import RedisError
from sqlalchemy.exc import DBAPIError

from moodwave.errors import MoodwaveError
from moodwave.ops.settings import Settings

_MOST_SKEW_S = 2.0
"""Leases last ten seconds, and are compared across machines."""
_NAMED_AT_MOST = 4


class Check(Struct, frozen=True):
    name: str
    ok: bool
    detail: str
    """What was found and, if that is wrong, what to change."""


def verdict(name: str, faults: Iterable[object], otherwise: str) -> Check:
    """It fails with those of `faults` that are not empty or False."""
    found = [str(fault) for fault in faults if fault]
    return Check(name, not found, "; ".join(found) or otherwise)


def run_checks(server: str, checks: Iterator[Check], settings: Settings) -> Iterator[Check]:
    accepted = settings.accepted_risks.replace(",", " ").split()
    try:
        for check in checks:
            check = replace(check, name=f"{server}.{check.name}")
            if not check.ok and check.name in accepted:
                check = Check(check.name, True, f"accepted: {check.detail}")
            yield check
    except (MoodwaveError, OSError, RedisError, DBAPIError) as error:
        cause = str(getattr(error, "orig", error)).rstrip(".")
        advice = "check that it is up, and its address, password and rights"
        yield Check(f"{server}.connection", False, f"{cause}: {advice}")


def clock(ask_posix_s: Callable[[], float]) -> Check:
    before, theirs, after = time.time(), ask_posix_s(), time.time()
    ahead_s = theirs - min(max(theirs, before), after)
    fault = (
        f"its clock is {abs(ahead_s):.0f} s {'ahead of' if ahead_s > 0 else 'behind'} this "
        "machine's: run NTP on both"
    )
    agrees = f"within {_MOST_SKEW_S:.0f} s of this machine's"
    return verdict("clock", [abs(ahead_s) > _MOST_SKEW_S and fault], agrees)


def some_of(names: Iterable[str]) -> str:
    listed = sorted(names)
    more = len(listed) - _NAMED_AT_MOST
    return ", ".join(listed[:_NAMED_AT_MOST]) + (f" and {more} more" if more > 0 else "")
