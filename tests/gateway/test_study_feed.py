"""A study's consumer, on the embedded broker and on Mosquitto."""

import json
import queue
from datetime import date

from moodwave.mqtt import topics
from moodwave.ops.credentials import Credentials
from moodwave.streaming.bus import publish_events
from moodwave.trial.entities import Participant, Site
from moodwave.trial.requests import NewConsumer
from tests.gateway.api.world import alert
from tests.gateway.test_bridge import logged_in
from tests.support.stacks import enrol, wait_for


def test_a_studys_consumer_is_sent_its_sites_feeds_later_ones_too_and_no_other(stack):
    ours, theirs, connections = enrol(stack), enrol(stack), stack.connections
    new = NewConsumer(name=ours.study, study=ours.study)
    heard, later = queue.Queue(), f"{ours.site}-later"

    def next_heard_after_alerts_at(site, participant):
        """The other study's goes first, so it would be heard first."""
        day = date(2026, 3, 1)
        other = alert(theirs.site, theirs.participant, day, id=f"before-{site}")
        publish_events(connections.bus, [other])
        wait_for(lambda: not connections.bus.lag("gateway", [other.topic]))
        publish_events(connections.bus, [alert(site, participant, day)])
        return heard.get(timeout=60)

    with logged_in(Credentials(connections, "test").for_consumer(new)) as (client, granted):
        client.on_message = lambda _c, _u, message: heard.put(json.loads(message.payload)["site"])
        for wanted in (topics.all_feeds(None), topics.down(ours.site, "+", "#")):
            client.subscribe(wanted)
        assert [granted.get(timeout=30) for _ in range(2)] == [True, False]
        assert next_heard_after_alerts_at(ours.site, ours.participant) == ours.site

        connections.registry.put_site(Site(id=later, study=ours.study))
        connections.registry.put_participant(Participant(id=f"p-{later}", site=later))
        assert next_heard_after_alerts_at(later, f"p-{later}") == later
