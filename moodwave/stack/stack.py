"""Starts the servers that the settings do not already name, then every service."""

import json
import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from functools import cached_property
from typing import ClassVar, Self

from redis import RedisError

from moodwave.events import topics
from moodwave.ops.connections import Connections
from moodwave.ops.service import installed_services, modules_of
from moodwave.ops.settings import PREFIX, Settings
from moodwave.stack import ports, servers
from moodwave.stack.folder import HAS_RUN_FILE, RUNNING_FILE, BusName, lock_folder, server_password
from moodwave.stack.fork_server import LEAN_WORKER, MOODWAVE, ForkServer
from moodwave.stack.mosquitto_files import MosquittoFiles, complete_accounts
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import NotStartedError, Supervisor
from moodwave.storage import jobs
from moodwave.storage.redis_keys import own_key
from moodwave.storage.schema import outbox
from moodwave.streaming.bus import BusError
from moodwave.streaming.redis_states import TIMERS_PREFIX
from moodwave.streaming.stage import input_topics, installed_stages, load_stage

_PLATFORM_ACCOUNT = "_platform"
_LOCAL_PARTITIONS = 4
_SOON_S = 3


class Stack:
    """Use as a context manager. On entry everything is ready; on exit everything has drained.

    With `keep_going`, a stage that does not start is named in `not_started` and tried again.
    """

    _shared_fork_server: ClassVar[ForkServer | None] = None
    """For a process that starts many stacks. Otherwise each has its own."""

    def __init__(
        self,
        settings: Settings,
        bus: BusName = "embedded",
        services: Iterable[str] | None = None,
        env: Mapping[str, str] | None = None,
        keep_going: bool = False,
    ) -> None:
        self.settings = settings.model_copy(update={"data_dir": settings.data_dir.resolve()})
        self.bus_name = bus
        self.services = installed_services() if services is None else list(services)
        self.metrics_ports: dict[str, int] = {}
        self.not_started: dict[str, str] = {}
        self._keep_going = keep_going
        self._extra_env = dict(env or {})
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            exits.enter_context(lock_folder(self.settings.data_dir))
            password = server_password(self.settings.data_dir, self.bus_name)
            self.settings.secret_key = self.settings.secret_key or password
            self.supervisor = Supervisor(self.settings.data_dir / "logs", self._shared_fork_server)
            exits.callback(self.supervisor.close)
            exits.callback(lambda: self.stop_services(set(self.metrics_ports) - {"broker"}))
            self.connections = exits.enter_context(Connections(self.settings))
            self._start_servers(password)
            for service in self.services:
                self.start_service(service)
            self._wait_for_services()
            running = self.settings.data_dir / RUNNING_FILE
            found_at = {
                "settings": self.settings.model_dump(mode="json"),
                "metrics": self.metrics_ports,
            }
            servers.write_private(running, json.dumps(found_at, indent=2))
            exits.callback(running.unlink, missing_ok=True)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    @property
    def local_host(self) -> str:
        return LOOPBACK if self.settings.host == "0.0.0.0" else self.settings.host

    @property
    def http_url(self) -> str:
        return f"http://{self.local_host}:{self.settings.http_port}"

    @property
    def env(self) -> dict[str, str]:
        """The variables that point a `moodwave` command at this stack."""
        values = self.settings.model_dump(mode="json")
        return {
            PREFIX + name.upper(): "" if value is None else str(value)
            for name, value in values.items()
        } | self._extra_env

    def start_service(self, service: str, name: str | None = None) -> None:
        """Start a service; under another `name` it is a further replica."""
        name = name or service
        port = self.metrics_ports[name] = ports.free_port()
        self.supervisor.start(
            name,
            [*MOODWAVE, "run", service],
            {**self.env, f"{PREFIX}METRICS_PORT": str(port), **LEAN_WORKER},
            lambda: self.get(name, "/readyz") is not None,
            modules=modules_of(service, self.settings),
        )

    def stop_services(self, names: Collection[str]) -> list[int]:
        """Let services drain and stop, and return their exit statuses."""
        for name in names:
            del self.metrics_ports[name]
        return self.supervisor.stop(names)

    def get(self, name: str, path: str) -> str | None:
        """A service's /metrics, /healthz or /readyz; None if it fails."""
        return ports.get(self.local_host, self.metrics_ports[name], path)

    def lag(self) -> dict[str, int]:
        """How many messages each stage has yet to commit."""
        bus = self.connections.bus
        return {name: bus.lag(name, inputs) for name, inputs in self._stage_inputs.items()}

    def is_idle(self) -> bool:
        """Whether all input is dealt with. It looks twice, as work moves on while it looks."""
        redis = self.connections.redis
        timers = own_key(redis, TIMERS_PREFIX + "*")
        for _ in range(2):
            if self._has_due_jobs() or any(self.lag().values()):
                return False
            soon = time.time() + _SOON_S
            if any(redis.zcount(key, 0, soon) for key in redis.scan_iter(timers, 5000)):
                return False
        return not self._has_due_jobs()

    def _has_due_jobs(self) -> bool:
        """The API service runs the jobs and relays the outbox. Without it they only wait."""
        if "api" not in self.metrics_ports:
            return False
        database = self.connections.database
        return bool(jobs.unfinished(database) or database.rows(outbox.select().limit(1)))

    @cached_property
    def _stage_inputs(self) -> dict[str, list[str]]:
        stages = set(self.services) & set(installed_stages())
        return {name: input_topics(load_stage(name)) for name in sorted(stages)}

    def _wait_for_services(self) -> None:
        for name in list(self.supervisor.children):
            try:
                self.supervisor.wait_ready([name])
            except NotStartedError as error:
                if not (self._keep_going and name in installed_stages()):
                    raise
                self.not_started[name] = str(error)
        if self.services:
            (self.settings.data_dir / HAS_RUN_FILE).touch()

    def _start_servers(self, password: str) -> None:
        settings, folder, start = self.settings, self.settings.data_dir, self.supervisor.start
        if "api" in self.services:
            settings.http_port = ports.port_or_free(
                settings.host, settings.http_port, f"{PREFIX}HTTP_PORT"
            )
        if not settings.redis_url:
            port = ports.free_port()
            settings.redis_url = f"redis://:{password}@{LOOPBACK}:{port}"
            start(
                "redis",
                servers.valkey_command(folder / "redis", port, password),
                {},
                self._redis_answers,
            )
            self.supervisor.wait_ready(["redis"])
        if self.bus_name == "kafka" and not settings.bus_url:
            kafka_port = ports.free_port()
            settings.bus_url = f"kafka://{LOOPBACK}:{kafka_port}"
            if "kafka_partitions" not in settings.model_fields_set:
                settings.kafka_partitions = _LOCAL_PARTITIONS
            command = servers.kafka_command(
                folder / "kafka", settings.kafka_libs, kafka_port, ports.free_port()
            )
            start(
                "kafka",
                command,
                {},
                lambda: ports.accepts(LOOPBACK, kafka_port) and self._has_topics(),
            )
            self.supervisor.wait_ready(["kafka"])
            if self.services:  # a command that borrows the servers may lack the settings
                self.connections.bus.reconfigure(topics())
        self.connections.prepare_record()
        if not settings.mqtt_url:
            self._start_broker(password)

    def _start_broker(self, password: str) -> None:
        settings, host = self.settings, self.local_host
        needed = bool(self.services) or self.bus_name == "kafka"  # Mosquitto keeps the accounts
        port = settings.mqtt_port
        if needed:
            port = ports.port_or_free(settings.host, port, f"{PREFIX}MQTT_PORT")
        settings.mqtt_port = port
        settings.mqtt_url = f"mqtt://{_PLATFORM_ACCOUNT}:{password}@{host}:{port}"
        if self.bus_name == "kafka":
            folder = settings.data_dir / "mosquitto"
            (files := MosquittoFiles(folder)).repair("")
            accounts = folder / servers.MOSQUITTO_ACCOUNTS_FILE
            complete_accounts(accounts, self.connections.store, self.connections.mqtt)
            command = servers.mosquitto_command(
                folder, settings.host, port, _PLATFORM_ACCOUNT, password
            )
            self.supervisor.start("broker", command, {}, lambda: ports.accepts(host, port), files)
        else:
            settings.mqtt_accounts = "registry"
            if needed:
                self.start_service("broker")

    def _redis_answers(self) -> bool:
        try:
            return bool(self.connections.redis.ping())
        except RedisError:
            return False

    def _has_topics(self) -> bool:
        try:
            self.connections.bus.prepare(topics())
        except BusError:
            time.sleep(0.2)
            return False
        return True
