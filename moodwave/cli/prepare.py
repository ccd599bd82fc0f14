"""`moodwave prepare`: set up servers that Moodwave did not start itself."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import err, new_app, out
from moodwave.errors import MoodwaveError

app = new_app()


@app.callback()
def prepare() -> None:
    """Set up the database, Kafka or Mosquitto for Moodwave."""


@app.command()
def database() -> None:
    """Create or upgrade the record, and move into it what release 1 kept in Redis."""
    from moodwave.ops.settings import load_settings
    from moodwave.stack import connect
    from moodwave.stack.folder import read_installation

    settings = load_settings()
    has_own_servers = not settings.database_url or read_installation(settings.data_dir) is not None
    with connect(start=has_own_servers) as connections:
        connections.prepare_record()
    out.print("The record is ready.")


@app.command()
def topics() -> None:
    """Create the Kafka topics that are missing, and give the others today's settings."""
    from moodwave import events
    from moodwave.ops.doctor.check import run_checks
    from moodwave.stack import connect

    with connect(start=False) as connections:
        connections.bus.prepare(events.topics())
        changed = connections.bus.reconfigure(events.topics())
        if connections.on_kafka:
            from moodwave.ops.doctor import kafka

            for check in run_checks(
                "kafka", kafka.layout_checks(connections), connections.settings
            ):
                if not check.ok:
                    err.print(f"warning: {check.detail}", soft_wrap=True)
    note = f" The settings of {len(changed)} were changed." if changed else ""
    out.print(f"{len(events.topics())} topics are ready.{note}")


@app.command()
def mosquitto(
    file: Annotated[Path, typer.Argument(help="The dynamic-security plug-in's file.")],
) -> None:
    """Write the broker's accounts file, or complete it from the record. Stop the broker first.

    MOODWAVE_MQTT_URL's user is the administrator of a new file.
    """
    from moodwave.stack import connect
    from moodwave.stack.mosquitto_files import complete_accounts, whole_text
    from moodwave.storage.database import SQLITE_FILE, Database, DatabaseError
    from moodwave.storage.migrations import migrate
    from moodwave.storage.store import Store

    connections = connect(start=False)
    settings, address = connections.settings, connections.mqtt
    if not address.username or not address.password:
        raise MoodwaveError("MOODWAVE_MQTT_URL needs a user and a password")
    sqlite = settings.data_dir / SQLITE_FILE
    location = settings.database_url or (sqlite if sqlite.exists() else None)
    with closing(Database(location, settings.tls_ca_file)) as record:
        try:
            if location:
                migrate(record)
        except DatabaseError as error:
            if not whole_text(file):
                raise
            err.print(f"warning: {file} is left as it is, since {error}", soft_wrap=True)
            return
        rebuilt = complete_accounts(file, Store(record), address)
    out.print(f"{file} is ready. {len(rebuilt.added)} accounts were added from the record.")
    if rebuilt.lost:
        err.print(f"warning: issue new credentials for {', '.join(rebuilt.lost)}", soft_wrap=True)
