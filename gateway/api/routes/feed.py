"""The feed, for a consumer that must miss nothing."""

from typing import Annotated

from fastapi import Query
from msgspec import Struct

from moodwave.events import doc
from moodwave.storage import feed
from moodwave.storage.feed import FeedEvent

from ..access import StaffOrConsumer
from ..routing import JsonRouter

router = JsonRouter("Feed")


class FeedPage(Struct):
    """Part of the feed."""

    items: Annotated[list[FeedEvent], doc("Oldest first. Pass over a `type` that you do not know.")]
    next: Annotated[
        str, doc("Store it once you have dealt with the items, and pass it as `after`.")
    ]
    more: Annotated[bool, doc("False when you have caught up: ask again in a few seconds.")]


@router.get("/feed")
def read_feed(
    caller: StaffOrConsumer,
    after: Annotated[str, Query(description="The last page's `next`; none for the start.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000, description="The most items to return.")] = 100,
) -> FeedPage:
    """Daily records, alerts, corrections and withdrawals, in the order they were recorded."""
    connections = caller.connections

    def sites() -> list[str] | None:
        connections.registry.refresh()
        return caller.site_filter()

    start = feed.position_of(connections.database, after) if after else 0
    batch = feed.read(connections.store, start, limit, sites)
    return FeedPage([entry.event for entry in batch.entries], str(batch.end), batch.more)
