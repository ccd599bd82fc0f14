"""A throw-away stack with enrolled devices, for the load and fault runs."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from moodwave.events import encode
from moodwave.events.reports import Phq9
from moodwave.ops.connections import Connections
from moodwave.ops.notifying.contacts import Contacts
from moodwave.ops.settings import Settings
from moodwave.stack import Stack
from moodwave.stack.folder import BusName
from moodwave.storage.registry import Registry
from moodwave.trial.contacts import NewContact
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study


@contextmanager
def scratch_stack(bus: BusName, archive_url: str = "", **settings: Any) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory(prefix="moodwave-bench-") as folder:
        own = Settings.model_construct(data_dir=Path(folder), http_port=0, mqtt_port=0, **settings)
        with Stack(own, bus, env={"MOODWAVE_ARCHIVE_URL": archive_url}) as stack:
            yield stack


def enrol(registry: Registry, site: str, devices: Sequence[str]) -> None:
    """One participant for each device, named after it."""
    registry.put_study(Study(id=site))
    registry.put_site(Site(id=site, study=site))
    for device in devices:
        registry.put_device(Device(id=device, site=site))
        registry.put_participant(Participant(id=f"p-{device}", site=site))
        registry.assign(Assignment(device=device, participant=f"p-{device}"))


def add_contact(connections: Connections, site: str, address: str) -> None:
    Contacts(connections, site, "benchmark").add(
        NewContact(name="Duty", address=address, digest=False)
    )


def item_9_answer(dated: datetime) -> bytes:
    """A PHQ-9 with "nearly every day" for thoughts of self-harm."""
    return encode(Phq9(time=dated, answers=(1,) * 8 + (3,)))
