"""What contacts are told. It passes through other people's servers, so it names no participant,
no kind of alert and no answer: those are behind the link."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple
from urllib.parse import quote

_MOST_LINKS = 5
_MOST_DEVICES = 20


class Message(NamedTuple):
    title: str
    body: str


def of_alerts(site: str, alerts: Sequence[str], base_url: str) -> Message:
    links = [f"{base_url}/alerts/{quote(alert, safe='')}" for alert in alerts[:_MOST_LINKS]]
    if len(alerts) > _MOST_LINKS:
        links.append(f"and {len(alerts) - _MOST_LINKS} more: {base_url}/alerts")
    what, them = ("an alert", "it") if len(alerts) == 1 else (f"{len(alerts)} alerts", "them")
    return Message(
        f"Moodwave: please take {what} at {site}",
        "\n".join([f"Nobody has taken {them} yet. Sign in to see and take {them}:", *links]),
    )


def of_erased_alerts(site: str, base_url: str) -> Message:
    return Message(
        f"Moodwave: an open alert at {site} was removed by an erasure",
        "An open alert was removed by an erasure. The audit log says who did that, and when:\n"
        f"{base_url}/audit",
    )


def of_digest(site: str, text: str, base_url: str) -> Message:
    link = f"The overview says who: {base_url}/?site={site}"
    return Message(f"Moodwave: daily digest for {site}", f"{text}\n\n{link}")


def of_test(site: str, base_url: str) -> Message:
    return Message(
        f"Moodwave: a test for {site}",
        "This is a test, and there is nothing to take. Check that this link opens for you:\n"
        f"{base_url}/alerts",
    )


def digest_text(day: date, missed_in_a_row: Sequence[int], silent: Sequence[str | None]) -> str:
    """For each person how many days they have missed up to `day`, and each silent device's id.

    A device whose id must not be told is None.
    """
    runs = Counter(days for days in missed_in_a_row if days)
    lines = [f"Participants with no data on {day}: {runs.total()} of {len(missed_in_a_row)}"]
    for days, people in sorted(runs.items(), reverse=True):
        lines.append(
            f"- {people} missed {f'{days} days in a row' if days > 1 else 'that day only'}"
        )
    named = [device for device in silent if device][:_MOST_DEVICES]
    lines += ["", f"Silent devices: {len(silent)}", *(f"- {device}" for device in named)]
    if named and len(named) < len(silent):
        lines.append(f"- and {len(silent) - len(named)} more")
    return "\n".join(lines)
