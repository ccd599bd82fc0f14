"""What a browser heard from a sensor."""

from typing import Annotated

from msgspec import Struct

from moodwave.events import doc

LONGEST_CAPTURE_S = 48 * 3600


class Packet(Struct, forbid_unknown_fields=True):
    """One Bluetooth notification, or one read from a serial port."""

    at_s: Annotated[float, doc("When it came, from `start`.", ge=0, le=LONGEST_CAPTURE_S)]
    data: Annotated[bytes, doc("Its bytes as they came, in base64.", max_length=2**16)]
    source: Annotated[int, doc("On a Muse, its electrode: TP9, AF7, AF8, TP10.", ge=0, le=3)] = 0
    connection: Annotated[int, doc("Another number after each reconnection.", ge=0, le=2**31)] = 0
