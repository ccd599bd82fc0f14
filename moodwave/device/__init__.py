"""The home client."""

from moodwave.device.link import Link
from moodwave.runtime.mqtt.accounts import Credential

__all__ = ["Credential", "Link"]
