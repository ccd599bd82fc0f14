"""What every event has, and the vocabulary for declaring one."""

from datetime import UTC, datetime
from hashlib import blake2b
from typing import Annotated, Any, ClassVar, Literal, NotRequired, TypedDict

import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$(?!\n)"
NO_TIME = datetime(1970, 1, 1, tzinfo=UTC)

Name = Annotated[str, Meta(pattern=NAME_PATTERN)]
"""An identifier that is safe as it stands in an MQTT topic, a Redis key and a path."""

Instant = Annotated[datetime, Meta(tz=True)]

Array = np.ndarray[Any, np.dtype[Any]]
"""A numeric block: packed in MessagePack, nested lists in JSON."""


class RefusedError(ValueError):
    """This one message cannot be used. It goes to `dead-letter` and everything else carries on."""


class Origin(TypedDict):
    """Whose signal an event describes."""

    site: str
    device: str | None
    participant: str | None
    attribution_id: NotRequired[str]


def doc(description: str, **constraints: Any) -> Meta:
    """Describe a field for the published schemas, with optional msgspec constraints."""
    return Meta(description=description, **constraints)


def derive_id(*parts: object) -> str:
    """An event id that depends on `parts` alone, so that a replay repeats it."""
    return blake2b("\x1f".join(map(str, parts)).encode(), digest_size=12).hexdigest()


class Event(Struct, kw_only=True, tag_field="type"):
    """A fact on the bus.

    A concrete event gives a `tag` (its `type` on the wire) and a `topic`. Several types may share
    a topic; a reader passes over the types it did not ask for.
    """

    topic: ClassVar[str]
    keyed_by: ClassVar[Literal["device", "participant"]] = "device"
    uplink: ClassVar[str | None] = None
    """Devices may publish this type on `up/{uplink}`."""
    downlink: ClassVar[str | None] = None
    """The gateway sends this type to the event's device on `down/{downlink}`."""
    feed: ClassVar[str | None] = None
    """The gateway sends this type to consumers on `{site}/_feed/{feed}/{participant}`."""

    version: Annotated[int, doc("Schema version. A version only ever gains optional fields.")] = 1
    id: Annotated[
        str,
        doc("Derived from the inputs; drop an id you have seen. The gateway sets it on uploads."),
    ] = ""
    site: Annotated[str, doc("Trial site. On uploads it comes from the MQTT topic.")] = ""
    device: Annotated[str | None, doc("Device. On uploads it comes from the MQTT topic.")] = None
    participant: Annotated[
        str | None,
        doc("Pseudonym of the wearer. On uploads it is a claim, checked against the assignments."),
    ] = None
    time: Annotated[Instant, doc("When the thing described happened: the signal's time.")] = NO_TIME
    received_at: Annotated[
        Instant | None, doc("When the gateway received the upload that led to this event.")
    ] = None
    attribution_id: Annotated[
        str | UnsetType,
        doc(
            "Present if the data was split, corrected or resumed, or reuses a recording's name: it "
            "tells such recordings apart. On uploads the gateway sets it."
        ),
    ] = UNSET

    @classmethod
    def type_name(cls) -> str:
        """The `type` field on the wire."""
        return str(cls.__struct_config__.tag)

    @property
    def key(self) -> str:
        """Events with one key stay in order and reach the same worker."""
        owner = self.participant if self.keyed_by == "participant" else self.device
        return owner or self.device or self.participant or self.site

    @property
    def origin(self) -> Origin:
        """For results: `Result(**event.origin, ...)`."""
        origin = Origin(site=self.site, device=self.device, participant=self.participant)
        if self.attribution_id:
            origin["attribution_id"] = self.attribution_id
        return origin

    def validate(self) -> None:
        """Raise `RefusedError` if this upload is unusable, and fill in what can be derived."""
        if self.time == NO_TIME:
            raise RefusedError("`time` is missing: give it as 2026-03-01T09:00:00Z")
