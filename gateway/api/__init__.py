"""The HTTP API and the web pages."""

from .server import serve

__all__ = ["serve"]
