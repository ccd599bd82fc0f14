"""What each device did last. The views service writes it."""

from datetime import datetime

from msgspec import Struct

from moodwave.events.identity import Identity
from moodwave.storage.store import Erasure, Table


class DeviceStatus(Struct, frozen=True):
    """Times are the signal's, so a device that uploads only old data still shows as silent."""

    last_data_at: datetime | None = None
    eeg_at: datetime | None = None
    recording: bool = False
    """Whether an EEG recording was still under way at `eeg_at`."""
    clock_checked_at: datetime | None = None
    clock_ahead_s: float | None = None


DEVICE_STATUS = Table("view-devices", DeviceStatus, Erasure.NOTHING_PERSONAL)
"""Grouped by site."""
IDENTITIES = Table("view-identities", Identity, Erasure.BY_FIELD, live=True)
"""The latest of each device, for a live page that opens in mid-recording."""
