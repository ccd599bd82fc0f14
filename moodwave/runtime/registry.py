"""Now in `moodwave.storage.registry` and `moodwave.trial.entities`."""

from moodwave.storage.registry import Registry
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study

__all__ = ["Assignment", "Device", "Participant", "Registry", "Site", "Study"]
