"""Checks that an installation's servers are set as the guarantees need. It changes no setting."""

from collections.abc import Iterator
from pathlib import Path

from moodwave.ops.connections import Connections
from moodwave.ops.doctor import database, redis
from moodwave.ops.doctor.check import Check, run_checks

__all__ = ["Check", "examine"]


def examine(connections: Connections, mosquitto_config: Path | None = None) -> Iterator[Check]:
    """Every check that applies. A server that does not answer is one that fails."""
    from moodwave.ops.doctor import archive, broker

    settings = connections.settings
    yield from run_checks("redis", redis.checks(connections), settings)
    yield from run_checks("database", database.checks(connections), settings)
    if connections.on_kafka:
        from moodwave.ops.doctor import kafka

        yield from run_checks("kafka", kafka.checks(connections), settings)
    elif settings.bus_url:
        yield from run_checks("bus", redis.bus_checks(connections), settings)
    yield from run_checks("broker", broker.checks(connections, mosquitto_config), settings)
    yield from run_checks("archive", archive.checks(connections), settings)
    yield from run_checks("disk", archive.disk_checks(connections), settings)
