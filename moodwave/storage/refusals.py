"""Refused messages. Each waits until someone replays, assigns or discards it."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from msgspec.structs import replace

from moodwave.events import Refusal, decode_as, derive_id, encode
from moodwave.storage.schema import naming, refusals
from moodwave.storage.store import Store
from moodwave.trial.uploads import clues_in

_READ_AT_ONCE = 50
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_columns = refusals.c


def file_refusals(store: Store, letters: Iterable[Refusal]) -> None:
    """One that is here already stays as it is."""
    rows = []
    for letter in letters:
        clues = clues_in(letter.payload)
        owners = tuple(sorted(people_of(letter)))
        rows.append(
            {
                "id": letter.id,
                "site": letter.site,
                "device": letter.device,
                "recording": clues.recording,
                "attribution": letter.attribution_id or None,
                "candidates": owners,
                "cause": derive_id(letter.site, letter.device, letter.service, letter.reason),
                "time": letter.time,
                "signal_time": clues.time,
                "status": "waiting",
                "sealed": store.vault.seal(encode(letter), owners),
            }
        )
    store.database.put(refusals, rows, replace=False)


def people_of(letter: Refusal) -> set[str]:
    """Everyone whose it is, or may be."""
    return {*letter.candidates, *filter(None, [letter.participant])}


def cursor_of(letter: Refusal) -> str:
    return f"{(letter.time - _EPOCH) // _MICROSECOND}_{letter.id}"


def waiting(
    store: Store,
    sites: Sequence[str] | None = None,
    after: str | None = None,
    oldest_first: bool = False,
    **only: str,
) -> Iterator[Refusal]:
    """Newest first, from beyond the cursor `after`. `only` is `id`, `device`, `recording`..."""
    place = sa.tuple_(_columns.time, _columns.id)
    order = (
        (_columns.time, _columns.id) if oldest_first else (_columns.time.desc(), _columns.id.desc())
    )
    query = sa.select(_columns.time, _columns.id, _columns.sealed).where(*waiting_at(sites))
    query = query.filter_by(**only).order_by(*order).limit(_READ_AT_ONCE)
    last = _place_of(after)
    store.vault.withdrawn()
    while rows := store.database.rows(
        query if last is None else query.where(place > last if oldest_first else place < last)
    ):
        bodies = (store.vault.open(row.sealed) for row in rows)
        yield from (decode_as(body, Refusal) for body in bodies if body)
        last = rows[-1].time, rows[-1].id


def near(store: Store, participant: str, devices: Sequence[str]) -> Iterator[Refusal]:
    """Those that name a participant or came from these devices, waiting or not."""
    wanted = naming(_columns.candidates, participant) | _columns.device.in_(devices)
    for letter in store.database.column(sa.select(_columns.id).where(wanted)):
        sealed = store.database.value(sa.select(_columns.sealed).filter_by(id=letter))
        if body := sealed and store.vault.open(sealed):
            yield decode_as(body, Refusal)


def change_candidates(store: Store, letter: Refusal, candidates: tuple[str, ...]) -> None:
    sole = candidates[0] if len(candidates) == 1 else None
    body = encode(replace(letter, participant=sole, candidates=candidates))
    changes = {"candidates": candidates, "sealed": store.vault.seal(body, candidates)}
    store.database.execute(refusals.update().filter_by(id=letter.id).values(changes))


def remove_naming(store: Store, participant: str) -> int:
    return store.database.execute(refusals.delete().where(naming(_columns.candidates, participant)))


def remove(store: Store, letter: Refusal) -> None:
    store.database.execute(refusals.delete().filter_by(id=letter.id))


def discard(store: Store, letter: Refusal) -> None:
    """It stays, so that the same upload does not ask for attention again."""
    store.database.execute(refusals.update().filter_by(id=letter.id).values(status="discarded"))


def waiting_at(sites: Sequence[str] | None) -> list[sa.ColumnElement[bool]]:
    return [_columns.status == "waiting", *([] if sites is None else [_columns.site.in_(sites)])]


def _place_of(cursor: str | None) -> tuple[datetime, str] | None:
    if cursor is None:
        return None
    microseconds, _, letter = cursor.partition("_")
    try:
        return _EPOCH + int(microseconds) * _MICROSECOND, letter
    except (ValueError, OverflowError):
        return _EPOCH, ""
