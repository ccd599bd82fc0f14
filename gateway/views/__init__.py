"""The service that keeps the tables behind the pages."""

from .stage import Views

__all__ = ["Views"]
