"""`moodwave device`: the home client, and the server's commands to it."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.progress import Progress
from rich.table import Table

from moodwave.cli.common import (
    As,
    Channels,
    Json,
    Rate,
    RecordingFile,
    channel_list,
    err,
    new_app,
    out,
    print_json,
)
from moodwave.cli.device_session import (
    CredentialFile,
    DeviceId,
    Participant,
    Speed,
    Task,
    deliver,
    session,
)
from moodwave.errors import MoodwaveError
from moodwave.events.commands import Action, StoredFile

if TYPE_CHECKING:
    from moodwave.device import Source

app = new_app()

Seconds = Annotated[float, typer.Option(min=1, help="How long to record.")]
Listen = Annotated[bool, typer.Option("--listen", help="Obey the server's commands instead.")]
Port = Annotated[str, typer.Option(help="The serial port, such as /dev/rfcomm0 or COM3.")]
Baud = Annotated[int, typer.Option(min=1, help="The port's speed.")]


@app.callback()
def device() -> None:
    """Record or replay signals, and deliver them to the platform."""


def _use(
    source: "Source",
    credential: Path | None,
    device: str | None,
    seconds: float,
    participant: str | None,
    task: str | None,
    listen: bool,
    as_json: bool,
) -> None:
    from moodwave.cli import device_guide

    with session(credential, device) as client:
        if listen:
            device_guide.listen(client, source, participant, task)
        else:
            device_guide.guide(client, source, seconds, participant, as_json, task)


@app.command()
def mindwave(
    port: Port = "/dev/rfcomm0",
    baud: Baud = 57600,
    credential: CredentialFile = None,
    device: DeviceId = None,
    seconds: Seconds = 90,
    participant: Participant = None,
    task: Task = None,
    listen: Listen = False,
    as_json: Json = False,
) -> None:
    """Make the daily recording with a NeuroSky MindWave."""
    from moodwave.device.serial_sensors import MindWave

    _use(MindWave(port, baud), credential, device, seconds, participant, task, listen, as_json)


@app.command()
def optimi(
    port: Port,
    baud: Baud = 115200,
    credential: CredentialFile = None,
    device: DeviceId = None,
    seconds: Seconds = 90,
    participant: Participant = None,
    task: Task = None,
    listen: Listen = False,
    as_json: Json = False,
) -> None:
    """Make the daily recording with the OPTIMI sensor."""
    from moodwave.device.serial_sensors import Optimi

    _use(Optimi(port, baud), credential, device, seconds, participant, task, listen, as_json)


@app.command()
def brainflow(
    board: Annotated[str, typer.Argument(help="A BrainFlow board, such as cyton or muse_2.")],
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Such as serial_port=/dev/ttyUSB0."),
    ] = None,
    credential: CredentialFile = None,
    device: DeviceId = None,
    seconds: Seconds = 90,
    participant: Participant = None,
    task: Task = None,
    listen: Listen = False,
    as_json: Json = False,
) -> None:
    """Make the daily recording with any BrainFlow board."""
    from moodwave.device.brainflow_board import BrainFlowBoard

    parameters = dict(setting.partition("=")[::2] for setting in parameter or [])
    _use(
        BrainFlowBoard(board, parameters),
        credential,
        device,
        seconds,
        participant,
        task,
        listen,
        as_json,
    )


@app.command()
def simulate(
    person: Annotated[str, typer.Option(help="Any name; each has an EEG of its own.")] = "p-001",
    channels: Annotated[str, typer.Option(metavar="A,B", help="The electrodes.")] = "Cz,F3,F4",
    rate: Annotated[
        float, typer.Option(min=100, max=4096, metavar="HZ", help="Sampling rate.")
    ] = 256,
    fit: Annotated[
        str, typer.Option(help="good, off_head, mains, flat, railed or muscle.")
    ] = "good",
    seed: Annotated[int, typer.Option(help="Another seed is another sitting.")] = 0,
    speed: Speed = 1,
    credential: CredentialFile = None,
    device: DeviceId = None,
    seconds: Seconds = 90,
    participant: Participant = None,
    task: Task = None,
    listen: Listen = False,
    as_json: Json = False,
) -> None:
    """Make the daily recording with a simulated wearer."""
    from moodwave.device.source import Simulator

    source = Simulator(person, channel_list(channels) or ["Cz"], rate, seed, speed, fit)
    _use(source, credential, device, seconds, participant, task, listen, as_json)


@app.command()
def replay(
    file: RecordingFile,
    speed: Speed = 1,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="`file` for the file's own start, or an ISO time with its offset."
        ),
    ] = None,
    channels: Channels = None,
    rate: Rate = None,
    kind: As = None,
    credential: CredentialFile = None,
    device: DeviceId = None,
    participant: Participant = None,
    task: Task = None,
    as_json: Json = False,
) -> None:
    """Stream a file as if it were being recorded now."""
    from moodwave.device import replay as replaying
    from moodwave.formats import open_recording

    recording = open_recording(file, channel_list(channels), rate, kind)
    for warning in recording.warnings:
        err.print(f"Warning: {warning}")
    streams = replaying.uploadable(recording)
    if start is None:
        begins = replaying.start_of(streams, speed, datetime.now(UTC))
    else:
        begins = _given_start(start, streams[0].start_in(UTC))
    names = set()
    with session(credential, device) as client:
        with Progress(console=err) as progress:
            bar = progress.add_task("Replaying", total=max(stream.duration_s for stream in streams))
            try:
                for chunk, reached_s in replaying.replay(streams, begins, speed, participant, task):
                    client.submit(chunk)
                    names.add(chunk.recording)
                    progress.update(bar, completed=reached_s)
            finally:
                client.spool.end_open_recordings()
        delivery = deliver(client)
    if as_json:
        print_json({"recordings": sorted(names), "start": begins} | delivery)


def _given_start(text: str, in_file: datetime | None) -> datetime:
    try:
        start = in_file if text == "file" else datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is None:
        raise MoodwaveError(f"--start {text} gives no time: write it as 2026-03-01T21:00:00+01:00")
    return start


@app.command()
def upload(
    credential: CredentialFile = None,
    device: DeviceId = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Keep trying until all is delivered.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Deliver what the spool still holds, and list its files."""
    with session(credential, device) as client:
        delivery = deliver(client, None if wait else 10)
        files = client.spool.files()
    if as_json:
        print_json({"files": files} | delivery)
    else:
        _print_files(files)
    if delivery["waiting"]:
        raise typer.Exit(1)


@app.command()
def command(
    device: Annotated[str, typer.Argument(help="The device's id.")],
    action: Annotated[Action, typer.Argument(help="What it should do.")],
    seconds: Annotated[int | None, typer.Option(help="For record and stream.")] = None,
    recording: Annotated[
        str | None, typer.Option(help="For download and erase; default all.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Erase undelivered data too.")] = False,
    timeout: Annotated[float, typer.Option(min=1, help="Seconds to wait for the reply.")] = 15,
    as_json: Json = False,
) -> None:
    """On the server: send a command to a listening device, and show its reply."""
    from moodwave.ops.commands import send_command
    from moodwave.stack import connect

    with connect(start=False) as connections:
        reply = send_command(
            connections,
            device,
            action,
            seconds=seconds,
            recording=recording,
            force=force,
            timeout_s=timeout,
        )
    if reply.status == "failed":
        raise MoodwaveError(f"{device} refused: {reply.reason}")
    if as_json:
        print_json(reply)
        return
    details = [
        reply.recording,
        None if reply.quality is None else f"quality {reply.quality}",
        reply.reason,
    ]
    out.print(", ".join([reply.status, *filter(None, details)]))
    _print_files(reply.files)


def _print_files(files: list[StoredFile]) -> None:
    if files:
        table = Table("Recording", "Kind", "Stored (UTC)", "Chunks", "Undelivered", box=None)
        for file in files:
            counts = str(file.chunks), str(file.unacknowledged)
            table.add_row(file.recording, file.kind, f"{file.stored_at:%Y-%m-%d %H:%M}", *counts)
        out.print(table)
