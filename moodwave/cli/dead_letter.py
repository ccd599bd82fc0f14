"""`moodwave dead-letter`: see what was refused, and send it through again."""

from typing import Annotated

import typer
from msgspec.structs import asdict
from rich.table import Table

from moodwave.cli.common import Json, err, new_app, out, print_json
from moodwave.errors import MoodwaveError

app = new_app()
Site = Annotated[str | None, typer.Option(help="Only this site's.")]


@app.callback()
def dead_letter() -> None:
    """List and replay refused messages."""


@app.command("list")
def list_(site: Site = None, as_json: Json = False) -> None:
    """List refused messages, newest first. With --json, payloads are included in Base64."""
    from moodwave.ops.dead_letters import list_dead_letters
    from moodwave.stack import connect

    with connect() as connections:
        letters = list_dead_letters(connections, site)
    if as_json:
        print_json({"dead_letters": [asdict(each) for each in letters]})
    elif not letters:
        out.print("Nothing was refused.")
    else:
        table = Table("Id", "When (UTC)", "Device", "Service", "Reason", box=None)
        table.columns[0].no_wrap = True
        for each in letters:
            table.add_row(
                each.id[:10], f"{each.time:%Y-%m-%d %H:%M}", each.device, each.service, each.reason
            )
        out.print(table)


@app.command()
def replay(
    ids: Annotated[list[str] | None, typer.Argument(help="Ids from `list`.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every listed message.")] = False,
    site: Site = None,
) -> None:
    """Send refused messages through again, oldest first, once their cause is mended."""
    from moodwave.ops import dead_letters
    from moodwave.stack import connect
    from moodwave.storage import audit

    if bool(ids) == everything:
        raise MoodwaveError("give either ids or --all")
    with connect() as connections:
        letters = dead_letters.list_dead_letters(connections, site)[::-1]
        for wanted in ids or []:
            if sum(each.id.startswith(wanted) for each in letters) != 1:
                raise MoodwaveError(
                    f"{wanted} does not name one dead letter: see `dead-letter list`"
                )
        chosen = [each for each in letters if everything or each.id.startswith(tuple(ids or ()))]
        failed = 0
        for letter in chosen:
            try:
                dead_letters.replay(connections, letter)
                audit.record(
                    connections.store,
                    audit.COMMAND_LINE,
                    "dead-letter.replay",
                    letter.id,
                    letter.site or None,
                )
            except MoodwaveError as error:
                failed += 1
                err.print(f"{letter.id[:10]}: {error}")
    out.print(f"Replayed {len(chosen) - failed} of {len(chosen)}.")
    if failed:
        raise typer.Exit(1)
