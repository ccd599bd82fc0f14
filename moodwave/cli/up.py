"""`moodwave up`: the lasting installation on one machine."""

import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from moodwave.cli.common import err, new_app, out
from moodwave.errors import MoodwaveError

app = new_app()

_ASK_FOR_ROOM_EVERY_S = 1.0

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
    from moodwave.ops.doctor.vital import vital_checks
    from moodwave.ops.settings import load_settings
    from moodwave.stack import Stack
    from moodwave.stack.folder import bus_of, has_room, has_run
    from moodwave.storage.access import administrator_link, awaits_first_password

    settings, stop = load_settings(), stop_on_signals()
    folder = settings.data_dir
    is_restart = has_run(folder)
    _check_rules(is_restart)
    if not has_room(folder):
        _warn(f"the disk that holds {folder} is full: waiting for room")
        while not has_room(folder):
            if stop.wait(_ASK_FOR_ROOM_EVERY_S):
                raise typer.Exit(1)
    err.print("Starting ...")
    with Stack(settings, bus or bus_of(folder), keep_going=is_restart) as stack:
        for failure in stack.not_started.values():
            _warn(f"{failure}\nThe rest runs, and this service's input waits for it.")
        for check in vital_checks(stack.connections, of_bus=True):
            if not check.ok:
                _warn(f"{check.name}: {check.detail}")
        store = stack.connections.store
        out.print(f"Dashboard  {stack.http_url}")
        out.print(f"MQTT       {stack.connections.mqtt.public_url}")
        out.print(f"Data       {stack.settings.data_dir}", soft_wrap=True)
        if awaits_first_password(store):
            out.print(f"Sign in    {administrator_link(store, stack.http_url)}", soft_wrap=True)
        out.print("Running. Ctrl-C stops.")
        stop.wait()
        err.print("Draining ...")


def _check_rules(is_restart: bool) -> None:
    """A bad file keeps a new installation from starting, and never one that people rely on."""
    from moodwave.ops.settings import options_from_environment

    if file := options_from_environment().get("fusion_rules"):
        from moodwave.models.rules_file import read_rules_file

        try:
            read_rules_file(Path(file))
        except MoodwaveError as error:
            if not is_restart:
                raise
            _warn(f"the rules file is refused, so the last good rules stay in use: {error}")


def _warn(text: str) -> None:
    with suppress(OSError):  # our own output may go to the disk that is full
        err.print(f"warning: {text}", soft_wrap=True)
