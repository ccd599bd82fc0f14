"""Corrections of participant p-001's data, as the stages receive them."""

from dataclasses import replace as copy_of

from msgspec.structs import replace

from moodwave.events import derive_id
from moodwave.events.corrections import Retraction, ZoneChange
from moodwave.storage import refusals


def retraction(attribution, upload_type, start, end=None, site="site", **fields):
    return Retraction(
        id=derive_id("retraction", attribution), site=site, participant="p-001", time=start,
        until=end or start, retracted=attribution, upload_type=upload_type, **fields,
    )  # fmt: skip


def change_zone(run, zone, site="site"):
    """Change the site's zone as another process would, and give the event that announces it."""
    registry = copy_of(run.context).registry
    registry.put_site(replace(registry.site(site), time_zone=zone))
    about = {"site": site, "participant": "p-001", "time": run.now}
    return ZoneChange(id=derive_id(zone, run.now), time_zone=zone, **about)


def under(attribution, events):
    """The same data, sent again under a new attribution."""
    return [
        replace(event, id=derive_id(event.id or index, attribution), attribution_id=attribution)
        for index, event in enumerate(events)
    ]


def repeated(event):
    """With another id, so that it gets past the worker's memory of recent ids."""
    return replace(event, id=derive_id(event.id, "again"))


def die_after(writes, store, patch):
    """Have a store take so many more writes, and then fail as a lost server does."""
    left = iter(range(writes))

    def limited(write):
        def attempt(table, rows, **where):
            if rows and next(left, None) is None:
                raise OSError("killed")
            return write(table, rows, **where)

        return attempt

    for name in ("put_many", "update_many"):
        patch.setattr(store, name, limited(getattr(store, name)))


def waiting_letters(connections, site=None):
    """The refused messages that wait for someone, newest first."""
    return list(refusals.waiting(connections.store, None if site is None else [site]))
