"""`moodwave trial contacts`: who is told of a site's alerts, and when."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from moodwave.cli.common import Json, new_app, out, print_json
from moodwave.cli.trial_common import (
    Reason,
    SiteArgument,
    confirm,
    open_trial,
    options_given,
    printable,
    show_table,
)
from moodwave.errors import MoodwaveError

if TYPE_CHECKING:
    from moodwave.ops.notifying.contacts import Contacts
    from moodwave.trial.contacts import Notifications

app = new_app()

ContactId = Annotated[str, typer.Argument(help="Its id, as `list` shows it.")]
_DIGEST = typer.Option("--digest/--no-digest", help="Whether it gets the daily digest too.")


@app.command("list")
def list_(site: SiteArgument, as_json: Json = False) -> None:
    """Show a site's contacts in their order, its limit and its digest hour."""
    with _contacts_of(site) as contacts:
        _show(contacts.notifications(), as_json)


@app.command()
def add(
    site: SiteArgument,
    name: Annotated[str, typer.Argument(help="A member of staff, or a role.")],
    address: Annotated[
        str,
        typer.Argument(
            help="An e-mail address or a webhook. `-` reads it from standard input, which keeps "
            "its secret out of the shell's history."
        ),
    ],
    digest: Annotated[bool, _DIGEST] = True,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Add a contact to the end of a site's list."""
    from moodwave.trial.contacts import NewContact
    from moodwave.trial.requests import checked

    address = sys.stdin.readline() if address == "-" else address
    new = checked(NewContact, name=name, address=address, digest=digest, reason=reason)
    with _contacts_of(site) as contacts:
        added = contacts.add(new)
    then = f"moodwave trial contacts test {site} {added.id}"
    confirm(added, f"Added contact {added.position} of {site}. Now run `{then}`.", as_json)


@app.command()
def change(
    site: SiteArgument,
    contact: ContactId,
    name: Annotated[str | None, typer.Option(help="What staff call the contact.")] = None,
    position: Annotated[int | None, typer.Option(help="1 is told first.")] = None,
    digest: Annotated[bool | None, _DIGEST] = None,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Rename a contact, move it in the order, or change whether it gets the digest."""
    from moodwave.trial.contacts import ContactChange
    from moodwave.trial.requests import checked

    wanted = options_given(name=name, position=position, digest=digest)
    with _contacts_of(site) as contacts:
        changed = contacts.change(contact, checked(ContactChange, reason=reason, **wanted))
    confirm(changed, f"Changed contact {changed.position} of {site}.", as_json)


@app.command()
def remove(site: SiteArgument, contact: ContactId, reason: Reason = "") -> None:
    """Remove a contact. An alert that has yet to reach it goes to the next."""
    with _contacts_of(site) as contacts:
        contacts.remove(contact, reason)
        _show(contacts.notifications(), as_json=False)


@app.command("set")
def set_(
    site: SiteArgument,
    limit_minutes: Annotated[
        int | None, typer.Option(help="How long a contact has before the next is told.")
    ] = None,
    digest_hour: Annotated[int | None, typer.Option(help="0 to 23, by the site's clock.")] = None,
    no_digest: Annotated[bool, typer.Option("--no-digest", help="Send no digest.")] = False,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Set a site's limit, or the hour of its daily digest."""
    from moodwave.trial.contacts import NotificationsChange
    from moodwave.trial.requests import checked

    if no_digest and digest_hour is not None:
        raise MoodwaveError("give --digest-hour or --no-digest, not both")
    off = {"digest_hour": None} if no_digest else {}
    wanted = options_given(limit_minutes=limit_minutes, digest_hour=digest_hour) | off
    with _contacts_of(site) as contacts:
        asked = checked(NotificationsChange, reason=reason, **wanted)
        _show(contacts.change_notifications(asked), as_json)


@app.command("test")
def send_test(site: SiteArgument, contact: ContactId, as_json: Json = False) -> None:
    """Send a test message. It exits 1 unless the contact's server accepts it."""
    with _contacts_of(site) as contacts:
        outcome = contacts.test(contact)
    confirm(outcome, printable(outcome.detail), as_json)
    raise typer.Exit(0 if outcome.delivered else 1)


@contextmanager
def _contacts_of(site: str) -> Iterator["Contacts"]:
    from moodwave.ops.notifying.contacts import Contacts

    with open_trial() as (connections, trial):
        yield Contacts(connections, site, trial.actor)


def _show(site: "Notifications", as_json: bool) -> None:
    if as_json:
        return print_json(site)
    if not site.contacts:
        out.print(f"{site.site} has no contact, so nobody is told of its alerts.")
    else:
        rows = [
            (
                *(contact.id, contact.position, contact.name, contact.email or contact.channel),
                "yes" if contact.digest else "no",
                contact.error or contact.reached_at or "not tested",
            )
            for contact in site.contacts
        ]
        show_table(("Id", "Order", "Name", "By", "Digest", "Last message"), rows)
    digest = "none" if site.digest_hour is None else f"{site.digest_hour:02}:00"
    return out.print(f"Minutes until the next is told: {site.limit_minutes}. Digest: {digest}.")
