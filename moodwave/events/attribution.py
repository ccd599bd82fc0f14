"""How an event names the attribution that says whose data it came of.

Most recordings have one attribution, whose id follows from the device and the recording's name, and
a report's has the report's own id. Only the others are spelt out, in `attribution_id`.
"""

from moodwave.events.base import Event, derive_id


def usual_attribution(device: str, recording: str) -> str:
    """The id of the first attribution that a device's recording of this name gets."""
    return derive_id("attribution", device, recording)


def recording_of(event: Event) -> str | None:
    """The recording that an event describes, whether it says so itself or in a part of it."""
    for holder in (event, getattr(event, "epoch", None), getattr(event, "ending", None)):
        if isinstance(name := getattr(holder, "recording", None), str):
            return name
    return None


def attribution_of(event: Event) -> str | None:
    """None for an event that rests on many uploads, or on none."""
    if event.attribution_id:
        return event.attribution_id
    if (recording := recording_of(event)) is None:
        return event.id if event.uplink and event.keyed_by == "participant" else None
    device = _recorder(event)
    return usual_attribution(device, recording) if device and event.topic != "command" else None


def recording_key(event: Event) -> str:
    """Tells the recording that an event describes from all others, those of the same name too."""
    key = f"{_recorder(event)}/{recording_of(event)}"
    return f"{key}#{event.attribution_id}" if event.attribution_id else key


def attribution_in(key: str) -> str:
    """The attribution of the recording that has this `recording_key`."""
    named, _, spelt_out = key.partition("#")
    device, _, recording = named.partition("/")
    return spelt_out or usual_attribution(device, recording)


def _recorder(event: Event) -> str | None:
    return getattr(event, "recorded_by", None) or event.device
