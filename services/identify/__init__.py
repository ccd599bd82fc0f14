"""The identify service: whose a recording is."""

from .stage import Identify

__all__ = ["Identify"]
