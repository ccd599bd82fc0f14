"""`moodwave trial crisis-line`: the numbers that a site's participants are given."""

from typing import Annotated

import typer

from moodwave.cli.common import Json, new_app, out
from moodwave.cli.trial_common import Reason, SiteArgument, confirm, open_trial, show_rows

app = new_app()

Phone = Annotated[str, typer.Argument(help="One number, written as it is to be shown.")]


@app.command()
def add(
    site: SiteArgument,
    name: Annotated[str, typer.Argument(help="As participants see it, with any hours.")],
    phone: Phone,
    reason: Reason = "",
    as_json: Json = False,
) -> None:
    """Add a crisis line to a site, or rename the one with this number."""
    from moodwave.ops.crisis_lines import add_line
    from moodwave.trial.crisis_lines import NewCrisisLine
    from moodwave.trial.requests import checked

    with open_trial() as (_, trial):
        line = add_line(trial, site, checked(NewCrisisLine, name=name, phone=phone, reason=reason))
    confirm(line, f"Added. A tap dials {line.number}: call it once to check.", as_json)


@app.command()
def remove(site: SiteArgument, phone: Phone, reason: Reason = "") -> None:
    """Remove a site's crisis line."""
    from moodwave.ops.crisis_lines import remove_line

    with open_trial() as (_, trial):
        remove_line(trial, site, phone, reason)
    out.print("Removed.")


@app.command("list")
def list_(site: SiteArgument, as_json: Json = False) -> None:
    """List a site's crisis lines."""
    from moodwave.storage.crisis_lines import lines_of
    from moodwave.trial.entities import require

    with open_trial() as (connections, trial):
        require("site", site, trial.registry.site(site))
        show_rows("lines", lines_of(connections.database, site), as_json)
