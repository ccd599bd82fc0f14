"""MQTT topic names. An id cannot start with `_`, so `_feed` is never a device."""

from moodwave.events import Event

ROOT = "moodwave/v1"
UNKNOWN = "_unknown"
"""In the place of the participant, while nobody knows whose an alert is."""


def up(site: str, device: str, kind: str) -> str:
    return f"{ROOT}/{site}/{device}/up/{kind}"


def down(site: str, device: str, kind: str) -> str:
    return f"{ROOT}/{site}/{device}/down/{kind}"


def feed(site: str, kind: str, participant: str) -> str:
    return f"{ROOT}/{site}/_feed/{kind}/{participant}"


def feed_of(event: Event) -> str:
    assert event.feed is not None
    return feed(event.site, event.feed, event.participant or UNKNOWN)


def feed_kind(topic: str) -> str | None:
    """None if it is no feed's topic."""
    levels = topic.removeprefix(ROOT + "/").split("/")
    return levels[2] if len(levels) == 4 and levels[1] == "_feed" else None


def all_feeds(site: str | None) -> str:
    return f"{ROOT}/{site or '+'}/_feed/#"


def site_of(topic: str) -> str:
    return topic.removeprefix(ROOT + "/").partition("/")[0]


def parse_up(topic: str) -> tuple[str, str, str]:
    """The site, device and kind in an `up` topic."""
    site, device, _, *kind = topic.removeprefix(ROOT + "/").split("/")
    return site, device, "/".join(kind)


def covers(pattern: str, topic: str) -> bool:
    """Whether `pattern` matches a topic, or everything that a narrower filter can match."""
    allowed, asked = pattern.split("/"), topic.split("/")
    for index, level in enumerate(allowed):
        if level == "#":
            return True
        if index >= len(asked) or asked[index] == "#" or level not in ("+", asked[index]):
            return False
    return len(allowed) == len(asked)
