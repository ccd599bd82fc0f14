"""The MQTT bridge: uploads onto the bus, results back to devices and consumers."""

from .server import serve

__all__ = ["serve"]
