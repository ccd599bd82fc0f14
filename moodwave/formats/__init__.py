"""Readers for the files people bring, recognised by content, and an EDF writer."""

from moodwave.formats.edf_writer import write_edf
from moodwave.formats.opening import open_recording
from moodwave.formats.stream import Block, Kind, Recording, Stream

__all__ = ["Block", "Kind", "Recording", "Stream", "open_recording", "write_edf"]
