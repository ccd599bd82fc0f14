"""`moodwave doctor`: check the servers before data is at risk."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from moodwave.cli.common import Json, err, new_app, out, print_json
from moodwave.errors import MoodwaveError

app = new_app()


@app.command()
def doctor(
    mosquitto_config: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="The broker's own file, to read its persistence from."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Check the servers' settings, clocks and free space. It exits 1 if a check fails."""
    from moodwave.ops.doctor import Check, examine
    from moodwave.stack import connect

    checks: list[Check] = []
    try:
        with connect() as connections, err.status("Checking"):
            checks += examine(connections, mosquitto_config)
    except (MoodwaveError, OSError) as error:
        checks.append(Check("installation", False, str(error)))
    failed = sum(not check.ok for check in checks)
    if as_json:
        print_json({"ok": not failed, "checks": checks})
    else:
        table = Table.grid(padding=(0, 2))
        for check in checks:
            mark = Text("ok", "green") if check.ok else Text("FAIL", "bold red")
            table.add_row(mark, Text(check.name), Text(check.detail, overflow="fold"))
        out.print(table)
        out.print(f"{failed} of {len(checks)} checks failed." if failed else "Every check passed.")
    raise typer.Exit(bool(failed))
