"""Mosquitto's accounts come back from the record, and the embedded broker's move to Mosquitto."""

import os
import queue
from dataclasses import replace

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from typer.testing import CliRunner

from benchmarks.stacks import enrol as enrol_devices
from moodwave.cli import app
from moodwave.mqtt import logins, topics
from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.probe import Probe
from moodwave.ops.connections import Connections
from moodwave.ops.doctor import broker
from moodwave.ops.settings import Settings
from moodwave.stack import ports
from tests.support.servers import mosquitto, redis_url
from tests.support.stacks import enrol


def probe_as(credential, url):
    login = {"username": credential.username, "password": credential.password}
    return Probe(replace(MqttAddress.parse(url), **login), None)


@pytest.mark.parametrize("by_release_1", [False, True])
def test_a_file_that_was_cut_short_is_rebuilt(redis, tmp_path, by_release_1):
    folder, port, file = tmp_path / "broker", ports.free_port(), tmp_path / "broker/security.json"

    def prepare():
        env = {"MOODWAVE_DATA_DIR": str(tmp_path), "MOODWAVE_MQTT_URL": url}
        return CliRunner().invoke(app, ["prepare", "mosquitto", str(file)], env=env).output

    with mosquitto(folder, port=port) as url:
        settings = Settings(data_dir=tmp_path, redis_url=redis_url(redis), mqtt_url=url)
        connections = Connections(settings)
        enrol_devices(connections.registry, "north", ["kit", "lost"])
        replaced, revoked = connections.accounts.issue_devices(["kit", "lost"])
        kit = connections.accounts.issue_device("kit")
        reader = connections.accounts.issue_consumer("reader", study="north")
        connections.accounts.revoke("lost")
    if by_release_1:
        connections.store.drop(logins._LOGINS)
        assert "0 accounts were added" in prepare()
    os.truncate(file, 100)
    assert "2 accounts were added" in prepare()
    with connections, mosquitto(folder, port=port):
        let_in = [probe_as(who, url).is_let_in() for who in (kit, reader, replaced, revoked)]
        assert let_in == [True, True, False, False]
        with probe_as(reader, url)._connected() as reading:
            reading.subscribe(topics.all_feeds(None))
            with Probe(connections.mqtt, None)._connected() as platform:
                for site in ("south", "north"):
                    platform.publish(topics.feed(site, "day", "p"), [site.encode()])
            reading.wait(lambda: reading.payloads)
        assert reading.payloads == [b"north"]
        connections.store.drop(logins._LOGINS)
    file.unlink()
    assert "issue new credentials for _feed.reader, kit" in prepare()
    with connections, mosquitto(folder, port=port):
        assert "lacks _feed.reader, kit" in list(broker.checks(connections, None))[-1].detail


def test_the_embedded_broker_learns_a_password_of_release_1_at_its_next_login(embedded_stack):
    credential, store = enrol(embedded_stack).credential, embedded_stack.connections.store
    sha256 = embedded_stack.connections.accounts.accounts()[credential.username].password_sha256
    store.delete(logins._LOGINS, sha256.hex())
    assert probe_as(credential, credential.url).is_let_in()
    assert sha256 in logins.known(store)


def test_an_mqtt_5_client_is_answered(stack):
    credential, answers = enrol(stack).credential, queue.Queue()
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.username_pw_set(credential.username, credential.password)
    client.on_connect = lambda _c, _u, _f, reason, _p: answers.put(str(reason))
    client.connect(stack.local_host, stack.settings.mqtt_port)
    client.loop_start()
    try:
        expected = "Success" if stack.bus_name == "kafka" else "Unsupported protocol version"
        assert answers.get(timeout=30) == expected
    finally:
        client.disconnect()
        client.loop_stop()
