"""Production's servers on loopback: three Kafka brokers, PostgreSQL and an S3-compatible store."""

import os
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import object_store
from benchmarks.brokers import BROKERS, Brokers
from benchmarks.chaos.faults import Fault
from benchmarks.chaos.groups import wait_until
from benchmarks.object_store import ObjectStore
from benchmarks.postgres import Postgres
from moodwave.events import topics
from moodwave.ops.doctor import kafka as doctor
from moodwave.stack import Stack
from moodwave.stack.supervisor import Supervisor
from moodwave.streaming.bus import BusError
from moodwave.streaming.kafka.bus import KafkaBus
from moodwave.streaming.message import Message

CLUSTER_FAULTS = ("kill-leader", "rolling-restart", "too-few-in-sync", "stop-store")
_PARTITIONS = 4
_STORE_AWAY_S = 8
_EPOCHS_WITHOUT_IT = 150
"""More than the uploads that devices can have sent before a broker went."""


class Cluster:
    def __init__(self, supervisor: Supervisor, folder: Path, postgres: Postgres) -> None:
        self.supervisor, self.folder, self.postgres = supervisor, folder, postgres
        self.store = ObjectStore(supervisor, folder / "s3")
        self.brokers = Brokers(supervisor, folder)

    def new_installation(self, prefix: str) -> tuple[dict[str, Any], dict[str, str]]:
        """The settings and the variables for one with a database and a bucket of its own."""
        settings = {
            "bus_url": self.brokers.url,
            "database_url": self.postgres.new_database(),
            "kafka_partitions": _PARTITIONS,
            "kafka_replicas": len(BROKERS),
            "prefix": prefix,
        }
        return settings, {"MOODWAVE_ARCHIVE_URL": self.store.new_bucket()[1]}

    def faults(self) -> dict[str, Fault]:
        """moto would lose its files if it were stopped."""
        names = CLUSTER_FAULTS if self.store.is_durable else CLUSTER_FAULTS[:-1]
        return {name: getattr(self, f"_{name.replace('-', '_')}") for name in names}

    def _kill_leader(self, stack: Stack, _chance: random.Random) -> None:
        """The broker that leads most of `eeg.raw` is killed, and stays away until results flow."""
        leaders = Counter(partition["leader"] for partition in _partitions(stack, "eeg.raw"))
        [(node, _)] = leaders.most_common(1)
        os.kill(self.supervisor.pid(name := f"kafka-{node}"), signal.SIGKILL)
        self.supervisor.stop([name])
        wait_until(
            lambda: all(p["leader"] not in (node, -1) for p in _partitions(stack, "eeg.raw")),
            "new leaders",
        )
        made = partial(stack.connections.bus.lag, "nobody", ["eeg.features"])
        enough = wait_until(made, "a first result") + _EPOCHS_WITHOUT_IT
        wait_until(lambda: made() > enough, "results from two brokers")
        self._bring_back(stack, name)

    def _rolling_restart(self, stack: Stack, _chance: random.Random) -> None:
        for name in BROKERS:
            self.supervisor.stop([name])
            self._bring_back(stack, name)

    def _too_few_in_sync(self, stack: Stack, chance: random.Random) -> list[str]:
        """With one broker left, Kafka must take nothing and the doctor must say why."""
        away, problems = chance.sample(list(BROKERS), 2), []
        for name in away:
            self.supervisor.stop([name])
        wait_until(lambda: _in_sync(stack) == 1, "one replica in sync")
        if all(check.ok for check in doctor.vital_checks(stack.connections)):
            problems.append("the doctor found nothing wrong")
        with suppress(BusError):
            stack.connections.bus.publish([Message("command", "nobody", b"")])
            problems.append("one replica alone confirmed a message")
        self._bring_back(stack, *away)
        return problems

    def _stop_store(self, _stack: Stack, _chance: random.Random) -> None:
        child = self.supervisor.children[object_store.NAME]
        self.supervisor.stop([object_store.NAME])
        time.sleep(_STORE_AWAY_S)
        self.supervisor.start(object_store.NAME, child.command, child.env, child.is_ready)
        self.supervisor.wait_ready([object_store.NAME])

    def _bring_back(self, stack: Stack, *names: str) -> None:
        self.brokers.start(*names)
        wait_until(lambda: _in_sync(stack) == len(BROKERS), "every replica in sync")


@contextmanager
def new_cluster() -> Iterator[Cluster]:
    with (
        tempfile.TemporaryDirectory(prefix="moodwave-cluster-") as folder,
        Postgres() as postgres,
        closing(Supervisor(Path(folder, "logs"))) as supervisor,
    ):
        yield Cluster(supervisor, Path(folder), postgres)


def _partitions(stack: Stack, topic: str) -> list[Any]:
    bus = stack.connections.bus
    assert isinstance(bus, KafkaBus)
    [described] = bus.call(
        bus._ask(lambda admin: admin.describe_topics([bus.address.topic(topic)]))
    )
    return list(described["partitions"])


def _in_sync(stack: Stack) -> int:
    """How many replicas of the worst partition are."""
    bus = stack.connections.bus
    assert isinstance(bus, KafkaBus)
    found = [*bus.describe(topics()).values(), bus.describe_cluster()[1]]
    return min(topic.in_sync for topic in found if topic)
