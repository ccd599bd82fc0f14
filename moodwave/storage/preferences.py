"""A participant's language, and how to remind them. No export or page for staff reads these."""

from datetime import datetime
from typing import Annotated

from msgspec import Struct

from moodwave.events import doc
from moodwave.events.base import NO_TIME
from moodwave.storage.store import Erasure, Table
from moodwave.trial.protocol import Language

_Key = Annotated[str, doc("As the browser gives it.", min_length=1, max_length=200)]


class PushKeys(Struct, frozen=True):
    p256dh: _Key
    auth: _Key


class PushSubscription(Struct, frozen=True):
    """A browser's `PushSubscription`, as JSON."""

    endpoint: Annotated[str, doc("At the browser's push service.", max_length=2000)]
    keys: PushKeys


class Reminding(Struct, kw_only=True, frozen=True):
    email: str | None = None
    browsers: tuple[PushSubscription, ...] = ()
    language: Language = "en"
    """That of the page on which they asked. A language that they have chosen comes first."""
    done_until: datetime = NO_TIME
    """No reminder of this time or earlier is still to be sent."""
    look_at: datetime = NO_TIME


LANGUAGES: Table[Language] = Table("languages", Language, Erasure.BY_KEY)  # type: ignore[arg-type]
REMINDING = Table("reminding", Reminding, Erasure.BY_KEY)
