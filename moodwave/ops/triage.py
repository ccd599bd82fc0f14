"""What staff do with refused messages, for the API and the command line alike. All is audited."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import msgspec

from moodwave.errors import MoodwaveError
from moodwave.events import Refusal
from moodwave.events.codec import is_json
from moodwave.ops import dead_letters
from moodwave.ops.connections import Connections
from moodwave.ops.reviews import Reviews
from moodwave.storage import audit, refusals
from moodwave.storage.refusal_queries import ids_alike, ids_waiting

PREVIEW_CHARACTERS = 1500


class Triage:
    """Acts for `actor`. It does not check their rights: the caller has."""

    def __init__(self, connections: Connections, actor: str) -> None:
        self._connections, self._store, self._actor = connections, connections.store, actor

    def note_shown(self, letters: Iterable[Refusal]) -> None:
        """Call this before handing out payloads. It writes one entry for each site."""
        by_site = defaultdict(list)
        for letter in letters:
            by_site[letter.site].append(letter)
        for shown in by_site.values():
            subject = shown[0].id if len(shown) == 1 else shown[0].site
            ids = {"messages": [letter.id for letter in shown]}
            self._audit("show", subject, shown[0].site, len(shown), new=ids)

    def replay(self, letter: Refusal, reason: str = "") -> None:
        entry = partial(
            self._left, letter.id, letter.site, "replay", 1, reason, refusals.people_of(letter)
        )
        dead_letters.replay(self._connections, letter, alongside=entry)

    def replay_device(self, site: str, device: str) -> tuple[int, int]:
        """Oldest first. Returns how many went through, and how many are still refused.

        One entry, with the number tried, is committed with the first that goes through.
        """
        ids, replayed, refused = ids_waiting(self._store, [site], device=device), 0, 0

        def entry() -> None:
            if not replayed:
                self._left(device, site, "replay", len(ids), "", ())

        for letter in self.still_waiting(ids):
            try:
                dead_letters.replay(self._connections, letter, alongside=entry)
                replayed += 1
            except MoodwaveError:
                refused += 1
        return replayed, refused

    def assign(
        self, letter: Refusal, participant: str, reason: str, whole_recording: bool = False
    ) -> int:
        """Say whose it is, and send it through. Returns how many messages that was."""
        ids = (
            ids_alike(self._store, letter, same_recording=True) if whole_recording else [letter.id]
        )
        for letter_id in ids:
            Reviews(self._connections, self._actor).assign_refused(letter_id, participant, reason)
        return len(ids)

    def discard(self, letter: Refusal, reason: str, all_alike: bool = False) -> int:
        """Take it off the list for good. Returns how many messages that was."""
        if not reason.strip():
            raise MoodwaveError("a discarded message is in no result: give a `reason`")
        ids = ids_alike(self._store, letter) if all_alike else [letter.id]
        count, people = 0, set[str]()
        with self._store.database.transaction():
            for found in self.still_waiting(ids):
                refusals.discard(self._store, found)
                count, people = count + 1, people | refusals.people_of(found)
            if count:
                self._left(letter.id, letter.site, "discard", count, reason, people)
        return count

    def still_waiting(self, ids: Iterable[str]) -> Iterator[Refusal]:
        """One at a time, since payloads are large."""
        for letter_id in ids:
            yield from refusals.waiting(self._store, id=letter_id)

    def _left(
        self, subject: str, site: str, verb: str, count: int, reason: str, about: Iterable[str]
    ) -> None:
        old, new = {"status": "waiting"}, {"status": f"{verb}ed"}
        self._audit(verb, subject, site, count, old=old, new=new, reason=reason, about=about)

    def _audit(self, verb: str, subject: str, site: str, count: int, **particulars: Any) -> None:
        action, detail = f"dead-letter.{verb}", f"{count} message{'' if count == 1 else 's'}"
        audit.record(self._store, self._actor, action, subject, site or None, detail, **particulars)


def preview(payload: bytes) -> str:
    """The start of a payload, as text."""
    if is_json(payload):
        return payload[:PREVIEW_CHARACTERS].decode(errors="replace")
    try:
        fields = msgspec.msgpack.decode(payload, type=dict[str, object])
        text = "\n".join(f"{name}: {value!s:.120}" for name, value in fields.items())
    except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError):
        text = payload[:PREVIEW_CHARACTERS].hex(" ")
    return text[:PREVIEW_CHARACTERS]
