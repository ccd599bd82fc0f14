"""The gateway and both brokers, as a device meets them."""

import queue
from contextlib import contextmanager
from dataclasses import replace

import pytest
from msgspec.structs import replace as changed

from moodwave import MoodwaveError
from moodwave.device import Link
from moodwave.events import EegChunk, Refusal, encode
from moodwave.mqtt import topics
from moodwave.mqtt.client import MqttAddress
from moodwave.ops.dead_letters import replay
from moodwave.trial.entities import Assignment, Participant
from tests.support.chunks import chunk
from tests.support.corrections import waiting_letters
from tests.support.stacks import enrol, wait_for, watch


@contextmanager
def logged_in(credential, will=None):
    """A plain MQTT client, and a queue of the broker's answers to its subscriptions."""
    login = {"username": credential.username, "password": credential.password}
    client = replace(MqttAddress.parse(credential.url), **login).new_client()
    granted = queue.Queue()
    client.on_subscribe = lambda _c, _u, _m, codes, _p: granted.put(not codes[0].is_failure)
    if will:
        client.will_set(*will)
    client.loop_start()
    try:
        wait_for(client.is_connected)
        yield client, granted
    finally:
        client.disconnect()
        client.loop_stop()


def test_an_acknowledged_chunk_is_on_the_bus(stack):
    who, acks = enrol(stack), []
    with who.link() as link:
        link.send("eeg", encode(chunk()), acks.append)
        link.flush()
    assert [(ack.status, ack.recording, ack.first_sample) for ack in acks] == [("kept", "rec", 0)]
    assert who.device in {message.key for message in stack.connections.bus.history("eeg.raw")}


def test_bad_input_is_answered_kept_and_stops_nobody(stack):
    who = enrol(stack)
    with watch(stack, who.site) as seen, who.link() as link:
        link.send("eeg", b"{broken")
        link.send("eeg", bytes(5 * 2**20))
        link.upload([chunk()])
        assert [ack.reason.split()[0] for ack in link.refusals] == ["malformed", "the"]
        assert [len(letter.payload) for letter in seen.wait(Refusal, count=2)] == [7, 5 * 2**20]
        assert seen.wait(EegChunk)[0].device == who.device


def test_a_stage_tells_the_device_what_it_refused(stack):
    who, told = enrol(stack), []
    with who.link(on_downlink=lambda kind, payload: told.append((kind, payload))) as link:
        link.upload([chunk(0), chunk(4, rate_hz=500)])
        notice = wait_for(lambda: dict(told).get("refused"))
    assert b"500 Hz" in notice


def test_a_dead_letter_is_replayed_once_its_cause_is_mended(stack):
    who, connections = enrol(stack, participants=0), stack.connections
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload([chunk()])
        [letter] = waiting_letters(connections, who.site)
        with pytest.raises(MoodwaveError, match="still refused"):
            replay(connections, letter)
        connections.registry.put_participant(Participant(id=f"late-{who.device}", site=who.site))
        connections.registry.assign(Assignment(device=who.device, participant=f"late-{who.device}"))
        replay(connections, letter)
        assert seen.wait(EegChunk)[0].participant == f"late-{who.device}"
    assert waiting_letters(connections, who.site) == []


def test_a_device_reaches_only_its_own_topics(stack):
    who, other = enrol(stack), enrol(stack)
    theirs = topics.up(other.site, other.device, "eeg")
    with watch(stack) as seen, logged_in(who.credential) as (client, granted):
        for refused in (
            "#",
            topics.down(other.site, other.device, "#"),
            topics.all_feeds(who.site),
        ):
            client.subscribe(refused)
            assert not granted.get(timeout=30)
        client.publish(theirs, encode(chunk()))
        client.publish(topics.up(who.site, who.device, "eeg"), encode(chunk()))
        seen.wait(EegChunk, lambda event: event.device == who.device)
        assert not [event for event in seen.all if event.device == other.device]


def test_a_will_cannot_speak_for_another_device(stack):
    who, other = enrol(stack), enrol(stack)
    will = (topics.up(other.site, other.device, "eeg"), encode(chunk(recording="will")))
    with watch(stack, other.site) as seen, other.link() as link:
        with logged_in(who.credential, will) as (client, _):
            client.socket().shutdown(2)
            wait_for(lambda: not client.is_connected())
            wait_for(client.is_connected)
        link.upload([chunk()])
        assert [sent.recording for sent in seen.wait(EegChunk)] == ["rec"]


def test_a_consumer_reads_its_sites_feeds_and_nothing_else(stack):
    who = enrol(stack)
    with logged_in(stack.connections.accounts.issue_consumer(who.site, who.site)) as (
        client,
        granted,
    ):
        for wanted in (
            topics.all_feeds(who.site),
            topics.all_feeds(None),
            topics.down(who.site, "+", "#"),
        ):
            client.subscribe(wanted)
        assert [granted.get(timeout=30) for _ in range(3)] == [True, False, False]


def test_a_wrong_password_is_a_clear_error(stack):
    wrong = changed(enrol(stack).credential, password="wrong")
    with (
        Link(wrong) as link,
        pytest.raises(MoodwaveError, match="refused this device's credential"),
    ):
        link.upload([chunk()])


def test_revoking_ends_a_live_connection(stack):
    who = enrol(stack)
    with who.link() as link:
        link.wait_online()
        stack.connections.accounts.revoke(who.device)
        wait_for(lambda: not link.online)
        with pytest.raises(MoodwaveError, match="refused this device's credential"):
            link.upload([chunk()])


def test_a_reissued_credential_works_at_once(stack):
    who = enrol(stack)
    for _ in range(3):
        with Link(stack.connections.accounts.issue_device(who.device)) as link:
            link.upload([chunk()])
        assert link.refusals == []
