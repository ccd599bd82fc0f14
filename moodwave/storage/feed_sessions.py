"""Where in the feed the gateway is, and each lasting session on the embedded broker."""

import json
from dataclasses import dataclass, field

from moodwave.storage.database import Database
from moodwave.storage.schema import feed_sessions

GATEWAY = "_gateway"
"""The username of the session through which the gateway publishes the feed."""


@dataclass
class FeedSession:
    username: str
    client_id: str = ""
    position: int = 0
    subscriptions: dict[str, int] = field(default_factory=dict)
    """The QoS of each topic filter."""


def find(database: Database, username: str, client_id: str = "") -> FeedSession | None:
    query = feed_sessions.select().filter_by(username=username, client_id=client_id)
    for row in database.rows(query):
        return FeedSession(username, client_id, row.position, json.loads(row.subscriptions))
    return None


def put(database: Database, session: FeedSession) -> None:
    row = vars(session) | {"subscriptions": json.dumps(session.subscriptions)}
    database.put(feed_sessions, [row])


def delete(database: Database, username: str, client_id: str | None = None) -> None:
    """One of an account's sessions, or all."""
    only = {} if client_id is None else {"client_id": client_id}
    database.execute(feed_sessions.delete().filter_by(username=username, **only))
