"""The activity service: counts or acceleration in, a summary of each local day out."""

from .stage import Activity

__all__ = ["Activity"]
