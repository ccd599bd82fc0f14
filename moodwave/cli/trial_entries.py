"""`moodwave trial add`, `change` and `list`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from msgspec import Struct

from moodwave.cli.common import Json, new_app
from moodwave.cli.trial_common import (
    ParticipantArgument,
    Reason,
    chosen_sites,
    confirm,
    correcting,
    open_trial,
    options_given,
)

if TYPE_CHECKING:
    from moodwave.ops.connections import Connections

add, change = new_app(), new_app()

Kind = Literal["studies", "sites", "participants", "devices", "assignments", "users", "consumers"]
StaffRole = Literal["administrator", "coordinator", "researcher", "assessor"]
Id = Annotated[
    str, typer.Argument(metavar="ID", help="Letters, digits, dots, dashes, underscores.")
]
Site = Annotated[str, typer.Option(help="The site's id.")]
Title = Annotated[str | None, typer.Option(help="A name for people to read.")]
Policy = Annotated[
    Literal["flag", "enforce"] | None,
    typer.Option(help="Flag (the default) or hold EEG that is not like its wearer's."),
]
Rate = Annotated[float | None, typer.Option(help="The share of impostors that may be accepted.")]
Mains = Annotated[Literal["50", "60", "detect"] | None, typer.Option(help="The mains frequency.")]
Consented = Annotated[str, typer.Option(metavar="DATE", help="When they consented: 2026-03-01.")]
Version = Annotated[str, typer.Option(help="The version of the consent form.")]
_ZONE = typer.Option(help="An IANA name, such as Europe/Zurich.")


@add.command("study")
def add_study(
    name: Id,
    title: Title = None,
    identity_policy: Policy = None,
    false_accept_rate: Rate = None,
    as_json: Json = False,
) -> None:
    """Add a study."""
    from moodwave.trial.requests import NewStudy, checked

    given = _study_settings(title, identity_policy, false_accept_rate)
    with open_trial() as (_, trial):
        confirm(trial.add_study(checked(NewStudy, id=name, **given)), f"Added {name}.", as_json)


@change.command("study")
def change_study(
    name: Id,
    title: Title = None,
    identity_policy: Policy = None,
    false_accept_rate: Rate = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Change a study's settings."""
    from moodwave.trial.requests import StudyChange, checked

    wanted = checked(
        StudyChange, reason=reason, **_study_settings(title, identity_policy, false_accept_rate)
    )
    with open_trial() as (_, trial):
        confirm(trial.change_study(name, wanted), f"Changed {name}.", as_json)


@add.command("site")
def add_site(
    name: Id,
    study: Annotated[str, typer.Option(help="The study's id.")],
    time_zone: Annotated[str, _ZONE],
    title: Title = None,
    mains_hz: Mains = None,
    as_json: Json = False,
) -> None:
    """Add a site to a study."""
    from moodwave.trial.requests import NewSite, checked

    new = checked(NewSite, id=name, study=study, **_site_settings(title, time_zone, mains_hz))
    with open_trial() as (_, trial):
        confirm(trial.add_site(new), f"Added {name}.", as_json)


@change.command("site")
def change_site(
    name: Id,
    time_zone: Annotated[str | None, _ZONE] = None,
    title: Title = None,
    mains_hz: Mains = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Change a site's settings. After a change of time zone, its days are assessed again."""
    from moodwave.trial.requests import SiteChange, checked

    wanted = checked(SiteChange, reason=reason, **_site_settings(title, time_zone, mains_hz))
    with correcting() as (_, trial):
        changed = trial.change_site(name, wanted)
    confirm(changed, f"Changed {name}.", as_json)


@add.command("participant")
def add_participant(
    name: Id,
    site: Site,
    consented_at: Consented,
    consent_version: Version = "",
    as_json: Json = False,
) -> None:
    """Enrol a participant under a pseudonym."""
    from moodwave.trial.requests import NewParticipant, checked

    consent = {"consented_at": consented_at, "consent_version": consent_version}
    with open_trial() as (_, trial):
        enrolled = trial.enrol(checked(NewParticipant, id=name, site=site, **consent))
    confirm(enrolled, f"Enrolled {name}.", as_json)


@change.command("consent")
def change_consent(
    participant: ParticipantArgument,
    consented_at: Consented,
    consent_version: Version = "",
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Correct a participant's consent, or note a renewed one."""
    from moodwave.trial.requests import Consent, checked

    consent = checked(
        Consent, consented_at=consented_at, consent_version=consent_version, reason=reason
    )
    with correcting() as (_, trial):
        recorded = trial.record_consent(participant, consent)
    confirm(recorded, "Recorded the consent.", as_json)


@add.command("device")
def add_device(
    name: Id,
    site: Site,
    model: Annotated[str, typer.Option(help="What kind of device it is.")] = "",
    as_json: Json = False,
) -> None:
    """Register a device. Then `assign` it, and issue its `credential`."""
    from moodwave.trial.requests import NewDevice, checked

    with open_trial() as (_, trial):
        added = trial.add_device(checked(NewDevice, id=name, site=site, model=model))
    confirm(added, f"Added {name}.", as_json)


@add.command("user")
def add_user(
    name: Id,
    role: Annotated[StaffRole, typer.Option(help="An assessor is blinded to the arms.")],
    site: Annotated[str | None, typer.Option(help="Limit them to this site.")] = None,
    study: Annotated[str | None, typer.Option(help="Every site of this study instead.")] = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Add a member of staff. Then make them a `link`."""
    from moodwave.ops.users import NewUser, Users, profile_of
    from moodwave.trial.requests import checked

    with open_trial() as (_, trial):
        users = Users(trial.store, trial.registry, trial.actor)
        added = users.add(
            checked(NewUser, id=name, role=role, site=site, study=study, reason=reason)
        )
    confirm(profile_of(added), f"Added {name}.", as_json)


def rows_of(
    kind: Kind, connections: "Connections", site: str | None, study: str | None
) -> Sequence[Struct]:
    from moodwave.ops.credentials import Credentials
    from moodwave.ops.statuses import enrolment_of
    from moodwave.ops.users import profile_of
    from moodwave.storage.access import all_users
    from moodwave.trial.entities import require

    registry, ids = connections.registry, chosen_sites(connections, site, study)
    sites = registry.sites() if ids is None else [require("site", i, registry.site(i)) for i in ids]

    def is_chosen(at: str | None, of_study: str | None = None) -> bool:
        return ids is None or at in ids or (not site and of_study == study)

    devices = [device for device in registry.devices() if is_chosen(device.site)]
    match kind:
        case "studies":
            studies = {study, *(found.study for found in sites)}
            return [found for found in registry.studies() if ids is None or found.id in studies]
        case "sites":
            return sites
        case "participants":
            return [
                enrolment_of(registry, who)
                for who in registry.participants()
                if is_chosen(who.site)
            ]
        case "devices":
            return devices
        case "assignments":
            return [spell for device in devices for spell in registry.assignments(device.id)]
        case "users":
            users = all_users(connections.store)
            return [profile_of(user) for user in users if is_chosen(user.site, user.study)]
        case "consumers":
            consumers = Credentials(connections, "").consumers()
            return [consumer for consumer in consumers if is_chosen(consumer.site, consumer.study)]


def _study_settings(title: str | None, policy: str | None, rate: float | None) -> dict[str, object]:
    return options_given(title=title, identity_policy=policy, false_accept_rate=rate)


def _site_settings(title: str | None, zone: str | None, mains: str | None) -> dict[str, object]:
    mains_hz = {"mains_hz": None if mains == "detect" else int(mains)} if mains else {}
    return {**options_given(title=title, time_zone=zone), **mains_hz}
