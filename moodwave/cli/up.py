"""`moodwave up`: the lasting installation on one machine."""

import signal
import threading
from typing import Annotated, Literal

import typer

from moodwave.cli.common import err, new_app, out

app = new_app()

Bus = Annotated[
    Literal["embedded", "kafka"] | None,
    typer.Option(help="`kafka` runs Apache Kafka and Mosquitto; it needs Java."),
]


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C or SIGTERM sets."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@app.command()
def up(bus: Bus = None) -> None:
    """Run every service until Ctrl-C, keeping data in MOODWAVE_DATA_DIR (./moodwave-data)."""
    from moodwave.ops.settings import load_settings
    from moodwave.stack import Stack
    from moodwave.stack.folder import bus_of
    from moodwave.storage.access import administrator_link, awaits_first_password

    settings, stop = load_settings(), stop_on_signals()
    err.print("Starting ...")
    with Stack(settings, bus or bus_of(settings.data_dir)) as stack:
        store = stack.connections.store
        out.print(f"Dashboard  {stack.http_url}")
        out.print(f"MQTT       {stack.connections.mqtt.public_url}")
        out.print(f"Data       {stack.settings.data_dir}", soft_wrap=True)
        if awaits_first_password(store):
            out.print(f"Sign in    {administrator_link(store, stack.http_url)}", soft_wrap=True)
        out.print("Running. Ctrl-C stops.")
        stop.wait()
        err.print("Draining ...")
