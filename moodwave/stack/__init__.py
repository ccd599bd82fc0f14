"""A whole installation on one machine: its servers and services, each a supervised process."""

from moodwave.stack.discovery import connect
from moodwave.stack.stack import Stack

__all__ = ["Stack", "connect"]
