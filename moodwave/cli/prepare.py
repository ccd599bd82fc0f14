"""`moodwave prepare`: set up servers that Moodwave did not start itself."""

from pathlib import Path
from typing import Annotated

import typer

from moodwave.cli.common import new_app, out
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
    """Create the Kafka topics that are missing."""
    from moodwave import events
    from moodwave.stack import connect

    with connect(start=False) as connections:
        connections.bus.prepare(events.topics())
    out.print(f"{len(events.topics())} topics are ready.")


@app.command()
def mosquitto(
    file: Annotated[Path, typer.Argument(help="The dynamic-security plug-in's file.")],
) -> None:
    """Write a new broker's accounts file, with MOODWAVE_MQTT_URL's user as administrator."""
    from moodwave.mqtt.mosquitto import first_security_file
    from moodwave.stack import connect
    from moodwave.stack.servers import write_private

    address = connect(start=False).mqtt
    if not address.username or not address.password:
        raise MoodwaveError("MOODWAVE_MQTT_URL needs a user and a password")
    if file.exists():
        out.print(f"{file} exists and holds the devices' accounts, so it is left as it is.")
    else:
        write_private(file, first_security_file(address.username, address.password))
        out.print(f"Wrote {file}.")
