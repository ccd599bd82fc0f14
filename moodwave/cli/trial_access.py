"""The `moodwave trial` commands that hand out and take away secrets."""

import os
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from moodwave.cli.common import Json, err, new_app, out, print_json
from moodwave.cli.trial_common import DeviceArgument, Reason, SiteArgument, confirm, open_trial
from moodwave.errors import MoodwaveError
from moodwave.events import encode_json

if TYPE_CHECKING:
    from moodwave.mqtt.accounts import Credential
    from moodwave.ops.trial import Trial
    from moodwave.ops.users import Users
    from moodwave.storage.access import User

app = new_app()

UserName = Annotated[str, typer.Argument(metavar="USER", help="A user or a participant.")]
StaffName = Annotated[str, typer.Argument(metavar="USER", help="A member of staff.")]
Out = Annotated[
    Path | None, typer.Option("--out", help="Write it to this file instead of standard output.")
]


@app.command()
def link(
    name: Annotated[
        str | None, typer.Argument(metavar="[USER]", help="By default, an administrator.")
    ] = None,
    url: Annotated[str | None, typer.Option(help="Where people reach the pages.")] = None,
    as_json: Json = False,
) -> None:
    """Print a link that signs a user or a participant in, once and within a day."""
    from moodwave.storage.access import first_administrator, local_url

    with open_trial() as (connections, trial):
        users, user = _find(trial, name or first_administrator(trial.store).id)
        settings = connections.settings
        made = users.link(user, url or local_url(settings.host, settings.http_port))
    confirm({"url": made}, made, as_json)


@app.command()
def token(
    name: UserName,
    days: Annotated[int, typer.Option(min=1, max=366, help="How long it lasts.")] = 90,
    as_json: Json = False,
) -> None:
    """Print an API token with a user's rights."""
    with open_trial() as (_, trial):
        users, user = _find(trial, name)
        secret = users.token(user, timedelta(days=days))
    confirm({"token": secret}, secret, as_json)


@app.command()
def reset(name: UserName, reason: Reason = "") -> None:
    """Forget a user's password, and end their sessions, tokens and links. A second factor stays."""
    with open_trial() as (_, trial):
        users, user = _find(trial, name)
        users.reset(user, reason)
    out.print(f"{name} is signed out everywhere, and needs a new link.")


@app.command("reset-second-factor")
def reset_second_factor(name: StaffName, reason: Reason = "") -> None:
    """Forget a user's authenticator app and recovery codes, and sign them out everywhere."""
    with open_trial() as (_, trial):
        users, user = _find(trial, name)
        users.reset_second_factor(user, reason)
    out.print(f"{name} has no second factor now, and is signed out everywhere.")


@app.command("connect-user")
def connect_user(
    name: StaffName,
    subject: Annotated[str, typer.Argument(help="Their id there: the `sub` of their ID tokens.")],
    reason: Reason = "",
) -> None:
    """Have a user sign in through the institution. Their password and second factor go."""
    from moodwave.ops.users import InstitutionAccount
    from moodwave.trial.requests import checked

    with open_trial() as (connections, trial):
        if (issuer := connections.settings.oidc_issuer) is None:
            raise MoodwaveError("set MOODWAVE_OIDC_ISSUER first, as it is set for the API")
        users, user = _find(trial, name)
        users.connect(user, issuer, checked(InstitutionAccount, subject=subject, reason=reason))
    out.print(f"{name} now signs in through {issuer}.")


@app.command("disconnect-user")
def disconnect_user(name: StaffName, reason: Reason = "") -> None:
    """Stop a user signing in through the institution."""
    with open_trial() as (_, trial):
        users, user = _find(trial, name)
        users.disconnect(user, reason)
    out.print(f"{name} is signed out everywhere, and needs a new link.")


@app.command("remove-user")
def remove_user(
    name: Annotated[str, typer.Argument(help="The user's name.")], reason: Reason = ""
) -> None:
    """Remove a user. A participant's data stays."""
    with open_trial() as (_, trial):
        users, user = _find(trial, name)
        users.remove(user, reason)
    out.print(f"Removed {name}.")


@app.command()
def credential(device: DeviceArgument, file: Out = None, reason: Reason = "") -> None:
    """Issue a device's MQTT credential, as JSON. Its previous one stops working at once."""
    from moodwave.ops.credentials import Credentials

    _check_writable(file)
    with open_trial() as (connections, trial):
        _hand_over(Credentials(connections, trial.actor).for_devices([device], reason)[0], file)


@app.command()
def credentials(
    site: SiteArgument,
    folder: Annotated[Path, typer.Option("--out", help="Gets one DEVICE.json each.")],
) -> None:
    """Issue a credential for each of a site's devices that has none."""
    from moodwave.ops.credentials import Credentials
    from moodwave.trial.entities import require

    _check_writable(folder / "any")
    with open_trial() as (connections, trial):
        require("site", site, trial.registry.site(site))
        issuer = Credentials(connections, trial.actor)
        issued = issuer.for_devices(issuer.devices_without(site))
    for new in issued:
        _hand_over(new, folder / f"{new.device}.json")
    out.print(f"Issued {len(issued)}.")


@app.command()
def consumer(
    name: Annotated[str, typer.Argument(help="A name for the consumer.")],
    site: Annotated[str | None, typer.Option(help="Only this site's feed.")] = None,
    study: Annotated[str | None, typer.Option(help="Only this study's sites' feeds.")] = None,
    file: Out = None,
    reason: Reason = "",
) -> None:
    """Issue a read-only credential for the feed, over HTTP and MQTT, as JSON."""
    from moodwave.ops.credentials import Credentials
    from moodwave.trial.requests import NewConsumer

    _check_writable(file)
    with open_trial() as (connections, trial):
        new = NewConsumer(name=name, site=site, study=study, reason=reason)
        _hand_over(Credentials(connections, trial.actor).for_consumer(new), file)


@app.command()
def revoke(
    name: Annotated[str, typer.Argument(help="The device's id, or the consumer's name.")],
    is_consumer: Annotated[bool, typer.Option("--consumer", help="It names a consumer.")] = False,
    reason: Reason = "",
) -> None:
    """Lock a device or a consumer out at once."""
    from moodwave.ops.credentials import Credentials

    with open_trial() as (connections, trial):
        issuer = Credentials(connections, trial.actor)
        (issuer.revoke_consumer if is_consumer else issuer.revoke)(name, reason)
    out.print(f"Revoked the credential of {name}.")


def _find(trial: "Trial", name: str) -> tuple["Users", "User"]:
    from moodwave.ops.users import Users

    users = Users(trial.store, trial.registry, trial.actor)
    return users, (users.of_participant if trial.registry.participant(name) else users.find)(name)


def _check_writable(file: Path | None) -> None:
    """Before issuing, since that ends the credential in use."""
    if file is not None:
        file.parent.mkdir(parents=True, exist_ok=True)
        if file.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK):
            raise MoodwaveError(f"{file} cannot be written as a file")


def _hand_over(issued: "Credential", file: Path | None) -> None:
    if file is None:
        return print_json(issued)
    file.touch(mode=0o600)
    file.chmod(0o600)
    file.write_bytes(encode_json(issued) + b"\n")
    return err.print(f"Wrote {file}")
