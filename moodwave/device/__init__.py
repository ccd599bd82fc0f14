"""The home client: sources of EEG, an encrypted spool, and a link that loses nothing."""

from moodwave.device.client import HomeClient, load_credential
from moodwave.device.link import Link
from moodwave.device.source import Source
from moodwave.device.spool import Spool
from moodwave.mqtt.accounts import Credential

__all__ = ["Credential", "HomeClient", "Link", "Source", "Spool", "load_credential"]
