"""A consumer with a lasting QoS 1 session gets what it missed, on both brokers."""

import json
import os
import queue
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from moodwave import MoodwaveError
from moodwave.events.corrections import ZoneChange
from moodwave.mqtt import topics
from moodwave.mqtt.client import MqttAddress
from moodwave.ops.withdrawal import withdraw
from moodwave.stack import ports, servers
from moodwave.storage import feed, feed_sessions, outbox
from moodwave.storage.fusion import put_daily_records
from tests.gateway.api.world import alert, daily_record, noon
from tests.support.stacks import enrol, new_stack, wait_for

DAY = date(2026, 3, 1)


def zone_change(site, participant):
    about = {"site": site, "participant": participant, "time": noon(DAY)}
    return ZoneChange(id=f"{participant}-zone", time_zone="Europe/Rome", **about)


class Installation:
    """A gateway and its broker, which come back on the same port."""

    def __init__(self, folder, broker):
        self.folder, self.broker, self.port = folder, broker, ports.free_port()
        self.running = ExitStack()

    def start(self):
        settings = {"mqtt_port": self.port}
        if self.broker == "mosquitto":
            login = "_platform", "secret"
            command = servers.mosquitto_command(
                self.folder / "mosquitto", servers.LOOPBACK, self.port, *login
            )
            mosquitto = self.running.enter_context(subprocess.Popen(command))
            self.running.callback(mosquitto.terminate)
            wait_for(lambda: ports.accepts(servers.LOOPBACK, self.port))
            settings = {"mqtt_url": f"mqtt://{':'.join(login)}@{servers.LOOPBACK}:{self.port}"}
        stack = new_stack(self.folder / "data", services=["gateway"], **settings)
        self.stack = self.running.enter_context(stack)
        self.connections = self.stack.connections
        is_embedded = self.broker == "embedded"
        self.broker_pid = self.stack.supervisor.pid("broker") if is_embedded else mosquitto.pid

    def restart(self):
        self.running.close()
        self.start()

    def consumer(self):
        """A new site, and the credential of a consumer that has subscribed to it and left."""
        who = enrol(self.stack)
        credential = self.connections.accounts.issue_consumer(who.site, who.site)
        with connected(credential) as session:
            assert session.subscribe(topics.all_feeds(who.site)) == 1
        return who, credential

    def alert(self, who, name):
        self.post(alert(who.site, who.participant, DAY, id=f"{who.site}-{name}"))
        return f"{who.site}-{name}"

    def post(self, *events):
        """Record them, and wait until the broker has had the whole feed."""
        outbox.post(self.connections.store, events)
        database = self.connections.database

        def is_published():
            session = feed_sessions.find(database, feed_sessions.GATEWAY)
            return session and session.position == feed.end(database).position

        wait_for(is_published)


class Session:
    def __init__(self, client):
        self.client, self.messages, self.answers = client, queue.Queue(), queue.Queue()
        client.on_connect = lambda _c, _u, flags, *_: self.answers.put(flags.session_present)
        client.on_subscribe = lambda _c, _u, _m, codes, _p: self.answers.put(codes[0].value)
        client.on_unsubscribe = lambda *_: self.answers.put(None)
        client.on_message = lambda _c, _u, message: self.messages.put(message)

    def subscribe(self, wanted, qos=1):
        self.client.subscribe(wanted, qos)
        return self.answers.get(timeout=30)

    def take(self, count=1, acknowledge=True):
        taken = []
        for _ in range(count):
            taken.append(message := self.messages.get(timeout=30))
            if acknowledge:
                self.client.ack(message.mid, message.qos)
        return taken

    def ids(self, count=1, **options):
        return [json.loads(message.payload)["id"] for message in self.take(count, **options)]


@contextmanager
def connected(credential, client_id=None, clean=False):
    """By default as release 1's example connects: its username is its client id."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id or credential.username,
        clean_session=clean,
        manual_ack=True,
        reconnect_on_failure=False,
    )
    client.username_pw_set(credential.username, credential.password)
    address, session = MqttAddress.parse(credential.url), Session(client)
    client.connect(address.host, address.port)
    client.loop_start()
    try:
        session.was_there = session.answers.get(timeout=30)
        yield session
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def installation(request, tmp_path_factory):
    if request.param == "mosquitto":
        try:
            servers.find_mosquitto()
        except MoodwaveError as error:
            pytest.skip(str(error))
    installation = Installation(tmp_path_factory.mktemp(request.param), request.param)
    with installation.running:
        installation.start()
        yield installation


@pytest.mark.parametrize("away_s", [0, pytest.param(20, marks=pytest.mark.slow)])
def test_what_came_while_it_was_away_comes_once_and_in_order(installation, away_s):
    who, credential = installation.consumer()
    installation.alert(enrol(installation.stack), "of another site")
    days = [daily_record(who.site, who.participant, DAY + timedelta(n)) for n in range(130)]
    put_daily_records(installation.connections.store, days)
    missed = [*(record.id for record in days), installation.alert(who, "missed")]
    time.sleep(away_s)
    with connected(credential) as session:
        assert session.was_there
        assert session.ids(len(missed)) == missed
        assert [installation.alert(who, "live")] == session.ids()
    later = installation.alert(who, "later")
    with connected(credential) as session:
        assert session.ids() == [later]


def test_a_restart_of_everything_loses_nothing(installation):
    who, credential = installation.consumer()
    before = installation.alert(who, "before")
    installation.restart()
    after = installation.alert(who, "after")
    with connected(credential) as session:
        assert session.ids(2) == [before, after]


@pytest.mark.slow
def test_a_killed_broker_loses_nothing_that_it_had_saved(installation):
    who, credential = installation.consumer()
    before = installation.alert(who, "before")
    if installation.broker == "mosquitto":
        saved = installation.folder / "mosquitto" / "mosquitto.db"
        wait_for(lambda: saved.exists() and before.encode() in saved.read_bytes())
    os.kill(installation.broker_pid, signal.SIGKILL)
    outbox.post(installation.connections.store, [alert(who.site, who.participant, DAY)])
    installation.restart()
    with connected(credential) as session:
        assert session.ids(2) == [before, f"{who.participant}-alert"]


@pytest.mark.slow
def test_another_gateway_replica_takes_over_the_feed(installation):
    (who, credential), stack = installation.consumer(), installation.stack
    with connected(credential, "live", clean=True) as live:
        live.subscribe(topics.all_feeds(who.site))
        stack.start_service("gateway", "second")
        stack.supervisor.wait_ready(["second"])
        stack.stop_services(["gateway"])
        assert [installation.alert(who, name) for name in "ab"] == live.ids(2)
    installation.restart()


def test_what_was_not_acknowledged_comes_again(installation):
    who, credential = installation.consumer()
    first, second = installation.alert(who, "first"), installation.alert(who, "second")
    with connected(credential) as session:
        assert session.ids() + session.ids(acknowledge=False) == [first, second]
    with connected(credential) as session:
        assert session.ids() == [second]


def test_corrections_withdrawals_and_nameless_alerts_have_topics_of_their_own(installation):
    who, credential = installation.consumer()
    with connected(credential) as session, connected(credential, "live", clean=True) as live:
        live.subscribe(topics.all_feeds(who.site))
        installation.post(alert(who.site, None, DAY), zone_change(who.site, who.participant))
        heard = {listener: listener.take(2) for listener in (session, live)}
        withdraw(installation.connections, who.participant, "test")
        for listener, messages in heard.items():
            assert [message.topic for message in messages + listener.take()] == [
                f"moodwave/v1/{who.site}/_feed/alerts/_unknown",
                f"moodwave/v1/{who.site}/_feed/corrections/{who.participant}",
                f"moodwave/v1/{who.site}/_feed/withdrawals/{who.participant}",
            ]


def test_a_session_gets_only_what_it_is_still_subscribed_to(installation):
    who, credential = installation.consumer()
    with connected(credential) as session:
        session.subscribe(topics.feed(who.site, "alerts", "+"))
        session.client.unsubscribe(topics.all_feeds(who.site))
        session.answers.get(timeout=30)
    installation.post(zone_change(who.site, who.participant))
    wanted = installation.alert(who, "wanted")
    with connected(credential) as session:
        assert session.ids() == [wanted]
    with connected(credential, clean=True) as session:
        assert not session.was_there
    with connected(credential) as session:
        assert not session.was_there


def test_another_account_with_the_same_client_id_gets_nothing_of_the_session(installation):
    (who, credential), (other, others) = installation.consumer(), installation.consumer()
    missed = installation.alert(who, "missed")
    with connected(others, credential.username) as session:
        session.subscribe(topics.all_feeds(other.site))
        assert [installation.alert(other, "own")] == session.ids()
    with connected(other.credential, credential.username, clean=True):
        pass
    with connected(credential) as session:  # Mosquitto knows a session by its client id alone
        assert session.was_there == (installation.broker == "embedded")
        assert not session.was_there or session.ids() == [missed]


def test_nothing_is_kept_for_a_device_that_asks_for_a_lasting_session(installation):
    who = enrol(installation.stack)
    with connected(who.credential) as session:
        session.subscribe(topics.down(who.site, who.device, "#"))
    with who.link() as link:
        link.send("eeg", b"for the last wearer")
        link.flush()
    with connected(who.credential) as session:
        session.subscribe(topics.down(who.site, who.device, "#"))
        session.client.publish(topics.up(who.site, who.device, "next"), b"{}")
        assert "next" in json.loads(session.take()[0].payload)["reason"]


def test_revoking_ends_the_connection_and_forgets_the_session(installation):
    _, credential = installation.consumer()
    with connected(credential) as session:
        installation.connections.accounts.revoke(credential.username)
        wait_for(lambda: not session.client.is_connected())
    database = installation.connections.database
    assert feed_sessions.find(database, credential.username, credential.username) is None
