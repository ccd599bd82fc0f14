"""Servers without services, shared by the tests that set up their own topics and buckets."""

import secrets
from contextlib import closing, contextmanager

import pytest

from benchmarks.object_store import ObjectStore
from moodwave.ops.connections import Connections
from moodwave.stack import ports, servers
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import Supervisor
from moodwave.streaming.kafka.topics import configure
from tests.support.stacks import require_kafka, wait_for


@pytest.fixture(scope="session")
def object_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("s3")
    with closing(Supervisor(folder / "logs")) as supervisor:
        yield ObjectStore(supervisor, folder)


@contextmanager
def mosquitto(folder, extra="", port=None):
    """The URL of the platform's account at a broker with our settings and then `extra`."""
    require_kafka()
    port = port or ports.free_port()
    command = servers.mosquitto_command(folder, LOOPBACK, port, "_platform", "secret", extra)
    with closing(Supervisor(folder / "logs")) as supervisor:
        supervisor.start("broker", command, {}, lambda: ports.accepts(LOOPBACK, port))
        supervisor.wait_ready(["broker"])
        yield f"mqtt://_platform:secret@{LOOPBACK}:{port}"


def redis_url(redis):
    return f"redis://:secret@{LOOPBACK}:{redis.connection_pool.connection_kwargs['port']}"


def new_prefix():
    return f"trial-{secrets.token_hex(4)}"


def beside(stack, folder, **changes):
    """Another installation on a stack's Kafka and Redis, under a prefix of its own."""
    own = {"prefix": new_prefix(), "data_dir": folder, "kafka_partitions": 1}
    return Connections(stack.settings.model_copy(update=own | changes))


def change_topic(bus, topic, config):
    """As an operator would. It returns once Kafka shows the change."""
    changed = bus.describe([topic])[topic].own_config | config
    bus.call(bus._ask(configure, {bus.address.topic(topic): changed}))
    wait_for(lambda: config.items() <= bus.describe([topic])[topic].config.items())
