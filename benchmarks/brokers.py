"""A throw-away Kafka of three brokers on loopback, for tests and benchmarks."""

from functools import partial
from pathlib import Path

from moodwave.ops.settings import Settings
from moodwave.stack import ports, servers
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import Supervisor

BROKERS = {f"kafka-{node}": node for node in (2, 3, 4)}
"""Their names with the supervisor, and their node ids."""


class Brokers:
    """The controller is a process of its own, so that losing two brokers does not lose it."""

    def __init__(self, supervisor: Supervisor, folder: Path) -> None:
        self._supervisor, self._commands = supervisor, dict[str, list[str]]()
        self._ports = {name: ports.free_port() for name in ("controller", *BROKERS)}
        self.url = "kafka://" + ",".join(f"{LOOPBACK}:{self._ports[name]}" for name in BROKERS)
        cluster_id, controller = servers.new_cluster_id(), self._ports["controller"]
        for name, port in self._ports.items():
            role = f"process.roles=controller\nlisteners=CONTROLLER://{LOOPBACK}:{port}"
            if name in BROKERS:
                role = f"process.roles=broker\nlisteners=PLAINTEXT://{LOOPBACK}:{port}"
                role += f"\nnode.id={BROKERS[name]}"
            extra = f"{role}\noffsets.topic.replication.factor=3\nmin.insync.replicas=2"
            self._commands[name] = servers.kafka_command(
                folder / name, Settings().kafka_libs, port, controller, extra, cluster_id
            )
        self.start(*self._ports)

    def start(self, *names: str) -> None:
        for name in names:
            is_ready = partial(ports.accepts, LOOPBACK, self._ports[name])
            self._supervisor.start(name, self._commands[name], {}, is_ready)
        self._supervisor.wait_ready(names)
