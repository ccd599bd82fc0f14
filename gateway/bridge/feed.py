"""From the record's feed to the broker. Its place moves on only once the broker has confirmed."""

from paho.mqtt.client import Client

from moodwave.events import encode_json
from moodwave.mqtt import topics
from moodwave.ops.connections import Connections
from moodwave.storage import feed, feed_sessions
from moodwave.storage.feed_sessions import GATEWAY, FeedSession

from .downlink import await_broker

_AT_ONCE = 100


def publish_feed(client: Client, connections: Connections) -> bool:
    """Publish the next entries, and return whether there are more."""
    database = connections.database
    session = feed_sessions.find(database, GATEWAY) or FeedSession(GATEWAY)
    batch = feed.read(connections.store, session.position, _AT_ONCE)
    if batch.end.position > session.position:
        connections.accounts.refresh()  # an entry may be the first of a new site
        connections.accounts.follow_sites()
        sent = [
            client.publish(topics.feed_of(event), encode_json(event), qos=1)
            for _, event in batch.entries
        ]
        for message in sent:
            await_broker(message)
        feed_sessions.put(database, FeedSession(GATEWAY, position=batch.end.position))
    return batch.more
