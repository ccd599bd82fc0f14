"""What every `moodwave device` command shares: its options, its client and its closing words."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from moodwave.cli.common import can_run_servers, err
from moodwave.errors import MoodwaveError

if TYPE_CHECKING:
    from moodwave.device import Credential, HomeClient

CredentialFile = Annotated[
    Path | None,
    typer.Option(
        "--credential",
        envvar="MOODWAVE_DEVICE_CREDENTIAL",
        help="The device's credential file. Without one, the sandbox of a local `moodwave up`.",
    ),
]
DeviceId = Annotated[
    str | None,
    typer.Option(
        "--device",
        metavar="ID",
        envvar="MOODWAVE_DEVICE_ID",
        help="Which device this is, if the credential file holds several.",
    ),
]
Participant = Annotated[str | None, typer.Option(help="Who is wearing a shared sensor.")]
Speed = Annotated[float, typer.Option(min=0, help="Times real time; 0 is flat out.")]


def _checked_task(name: str | None) -> str | None:
    if name is not None:
        from moodwave.trial.entities import check_name

        check_name("task", name)
    return name


Task = Annotated[
    str | None,
    typer.Option(
        callback=_checked_task,
        help="What the EEG is recorded for: a task of the protocol, rest, music or neurofeedback.",
    ),
]


def _credential(file: Path | None, device: str | None) -> "Credential":
    from moodwave.device import load_credential

    if file is not None:
        return load_credential(file, device)
    if device is not None or not can_run_servers():
        raise MoodwaveError("give --credential FILE, which the coordinator issues")

    from moodwave.ops.sandbox import sandbox_credential
    from moodwave.stack import connect

    with connect(start=False) as connections:
        if not connections.settings.redis_url:
            raise MoodwaveError("give --credential FILE, or start `moodwave up` in this folder")
        err.print("No --credential, so this goes to the installation's sandbox study.")
        return sandbox_credential(connections)


def _home(xdg: str, default: str, name: str) -> Path:
    return Path(os.environ.get(xdg) or Path.home() / default, "moodwave", name)


@contextmanager
def session(credential_file: Path | None, device: str | None) -> Iterator["HomeClient"]:
    """A running client. SIGTERM acts as Ctrl-C does, so a recording is ended properly."""
    from moodwave.device import HomeClient, Spool
    from moodwave.ops.settings import ClientSettings, load_settings
    from moodwave.trial.entities import check_name

    credential = _credential(credential_file, device)
    name = credential.device or ""
    check_name("the credential's device", name)
    given = ClientSettings()
    folder = given.spool or _home("XDG_STATE_HOME", ".local/state", name)
    key_file = given.key_file or _home("XDG_CONFIG_HOME", ".config", f"{name}.key")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        Spool(folder, key_file) as spool,
        HomeClient(credential, spool, ca_file=load_settings().tls_ca_file) as client,
    ):
        yield client


def deliver(client: "HomeClient", patience_s: float | None = 10) -> dict[str, object]:
    """Wait for delivery while it makes progress, and say how things stand."""
    with err.status("Delivering"):
        waiting = client.wait_delivered(patience_s)
    refused = sorted({ack.reason or "" for ack in client.link.refusals})
    if client.clock_is_wrong:
        way = "ahead" if client.clock_ahead_s > 0 else "behind"
        err.print(
            f"This computer's clock is {abs(client.clock_ahead_s) / 60:,.0f} minutes {way}, so its "
            "recordings carry the wrong time. Please set it."
        )
    if refused:
        raise MoodwaveError(
            f"the platform refused {len(client.link.refusals)} uploads, which stay on this "
            f"device: {refused[0]}"
        )
    err.print(
        f"{waiting} uploads are stored safely, and will be sent when the platform can be reached."
        if waiting
        else "The platform has everything."
    )
    return {"waiting": waiting, "clock_ahead_s": round(client.clock_ahead_s, 1)}
