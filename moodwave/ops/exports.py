"""An export with its audit entry, for the API and the command line alike."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Literal

from moodwave import archive
from moodwave.ops.connections import Connections
from moodwave.storage import audit
from moodwave.storage.access import check_scope, sites_of


def export(
    connections: Connections,
    actor: str,
    folder: Path,
    file_format: Literal["bids", "csv", "parquet"],
    selection: archive.Selection,
    study: str | None = None,
    run: str | None = None,
) -> dict[str, int]:
    """Fill a new folder. `study` narrows the selection to that study's sites.

    Each site that was asked for by name or by participant gets the entry in its own log.
    """
    registry, named = connections.registry, selection.sites
    if study is not None:
        for site in named or (None,):
            check_scope(registry, site, study)
        selection = replace(selection, sites=named or sites_of(registry, study))
    source = archive.open_archive(connections.context())
    counts = archive.export(source.of_run(run) if run else source, folder, file_format, selection)

    who = registry.participant(selection.participant) if selection.participant else None
    days = f"{selection.first_day or 'the start'} to {selection.last_day or 'now'}"
    kept_at = {"folder": str(folder.resolve())} if actor == audit.COMMAND_LINE else {}
    taken = {"format": file_format, **asdict(selection), "run": run, **kept_at}
    sites: list[str | None] = [who.site] if who else [*(named or [])] or [None]
    with connections.store.database.transaction():
        for site in sites:
            audit.record(
                connections.store,
                actor,
                "export",
                selection.participant or site or study or "all sites",
                site,
                f"{file_format}, {days}",
                study=None if site else study,
                new={name: value for name, value in taken.items() if value is not None},
                about=[who.id] if who else [],
            )
    return counts
