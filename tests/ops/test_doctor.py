"""Each misconfiguration is set up on a real server."""

import getpass
import json
import shutil
import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa
from aiokafka.admin import NewPartitions
from typer.testing import CliRunner

from benchmarks.brokers import Brokers
from moodwave.cli import app
from moodwave.events import topics
from moodwave.ops.connections import Connections
from moodwave.ops.doctor import archive, broker, database, examine, kafka
from moodwave.ops.doctor import redis as redis_checks
from moodwave.ops.doctor.vital import check_at_start
from moodwave.ops.settings import Settings
from moodwave.stack import ports, servers
from moodwave.stack.servers import LOOPBACK
from moodwave.stack.supervisor import Supervisor
from moodwave.streaming.message import Message
from tests.deploy.chart import CHART, program
from tests.support.commands import environment, run
from tests.support.postgres import new_postgres
from tests.support.servers import beside, change_topic, mosquitto, redis_url
from tests.support.stacks import require_kafka, wait_for


def failures(checks):
    return {check.name: check.detail for check in checks if not check.ok}


def assert_only(checks, name, advice):
    found = failures(checks)
    assert list(found) == [name], found
    assert advice in found[name]


def doctor(env, *flags):
    return CliRunner().invoke(app, ["doctor", *flags], env=env)


@pytest.fixture
def connections(redis, tmp_path):
    with Connections(Settings(data_dir=tmp_path / "data", redis_url=redis_url(redis))) as opened:
        yield opened


def test_our_own_installations_pass(stack):
    done = doctor(stack.env, "--json")
    checks = json.loads(done.stdout)["checks"]
    assert (done.exit_code, [check for check in checks if not check["ok"]]) == (0, [])
    assert all(set(check) == {"name", "ok", "detail"} and check["detail"] for check in checks)
    names = {check["name"] for check in checks}
    assert names >= {"redis.eviction", "database.schema", "archive.access", "disk.free_space"}
    assert ({"kafka.retention", "broker.queue"} <= names) == (stack.bus_name == "kafka")
    assert 'check_failing{check="redis.durability"} 0.0' in stack.get("gateway", "/metrics")


def test_a_stopped_installation_passes(tmp_path):
    done = doctor({"MOODWAVE_DATA_DIR": str(tmp_path)})
    assert (done.exit_code, done.stdout.splitlines()[-1]) == (0, "Every check passed.")


def test_the_redis_and_mosquitto_that_compose_and_the_chart_ship_pass(tmp_path):
    found, plugin = servers.find_mosquitto()
    redis_port, mqtt_port, config = ports.free_port(), ports.free_port(), tmp_path / "shipped.conf"
    shipped = (CHART / "files/mosquitto.conf").read_text()
    for theirs, ours in {
        "/usr/lib/mosquitto_dynamic_security.so": plugin,
        "/accounts": str(tmp_path),
        "listener 1883": f"listener {mqtt_port} {LOOPBACK}\nuser {getpass.getuser()}",
    }.items():
        shipped = shipped.replace(theirs, ours)
    config.write_text(shipped)
    env = {
        "MOODWAVE_DATA_DIR": str(tmp_path / "data"),
        "MOODWAVE_REDIS_URL": f"redis://{LOOPBACK}:{redis_port}",
        "MOODWAVE_MQTT_URL": f"mqtt://_platform:secret@{LOOPBACK}:{mqtt_port}",
    }
    CliRunner().invoke(app, ["prepare", "mosquitto", f"{tmp_path}/security.json"], env=env)
    redis = [program("redis-server", "apt install redis-server"), str(CHART / "files/redis.conf")]
    redis += ["--bind", LOOPBACK, "--port", str(redis_port), "--dir", str(tmp_path)]
    with closing(Supervisor(tmp_path / "logs")) as supervisor:
        supervisor.start("redis", redis, {}, lambda: ports.accepts(LOOPBACK, redis_port))
        command = [found, "-c", str(config)]
        supervisor.start("broker", command, {}, lambda: ports.accepts(LOOPBACK, mqtt_port))
        supervisor.wait_ready(["redis", "broker"])
        CliRunner().invoke(app, ["prepare", "database"], env=env)
        done = doctor(env, f"--mosquitto-config={config}")
    assert done.exit_code == 0, done.stdout


@pytest.mark.slow
def test_the_kafka_that_compose_and_the_chart_ship_passes(tmp_path):
    require_kafka()
    port, controller = ports.free_port(), ports.free_port()
    settings = Settings(data_dir=tmp_path, bus_url=f"kafka://{LOOPBACK}:{port}", kafka_partitions=1)
    command = servers.kafka_command(tmp_path, settings.kafka_libs, port, controller)
    shipped = (CHART / "files/kafka.properties").read_text()
    shipped = shipped.replace(":9092", f"{LOOPBACK}:{port}").replace(":9093", f":{controller}")
    (tmp_path / "server.properties").write_text(
        shipped.replace("/var/lib/kafka/data", f"{tmp_path}")
    )
    with closing(Supervisor(tmp_path / "logs")) as supervisor, Connections(settings) as opened:
        supervisor.start("kafka", command, {}, lambda: ports.accepts(LOOPBACK, port))
        supervisor.wait_ready(["kafka"])
        opened.bus.prepare(topics())
        assert failures(kafka.checks(opened)) == {}


def test_servers_that_do_not_answer_are_findings_and_no_password_is_shown(tmp_path):
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        at = f"user:hidden@{LOOPBACK}:{closed.getsockname()[1]}"
        urls = {"REDIS": "redis", "DATABASE": "postgresql", "BUS": "kafka", "MQTT": "mqtt"}
        env = {f"MOODWAVE_{name}_URL": f"{scheme}://{at}" for name, scheme in urls.items()}
        done = doctor(env | {"MOODWAVE_DATA_DIR": str(tmp_path)}, "--json")
    failed = [check["name"] for check in json.loads(done.stdout)["checks"] if not check["ok"]]
    assert failed == [f"{name}.connection" for name in ("redis", "database", "kafka", "broker")]
    assert done.exit_code == 1
    assert "hidden" not in done.output


@pytest.mark.parametrize(
    ("setting", "value", "name", "advice"),
    [
        ("appendonly", "no", "durability", "appendonly yes"),
        ("appendfsync", "everysec", "durability", "appendfsync always"),
        ("maxmemory-policy", "volatile-lru", "eviction", "noeviction"),
        ("maxmemory", "1", "memory", "raise `maxmemory`"),
    ],
)
def test_redis(connections, setting, value, name, advice):
    connections.redis.config_set(setting, value)
    assert_only(redis_checks.checks(connections), name, advice)


def test_a_redis_that_is_a_replica_or_too_old(connections, redis, monkeypatch):
    with socket.socket() as primary:
        primary.bind((LOOPBACK, 0))
        redis.replicaof(*primary.getsockname())
        assert_only(redis_checks.checks(connections), "server", "name its primary")
        redis.replicaof("NO", "ONE")
    old = redis.info() | {"redis_version": "6.2.14"}  # Debian and PyPI no longer have one
    monkeypatch.setattr(connections.redis, "info", lambda: old)
    assert_only(redis_checks.checks(connections), "server", "use 7 or later")


def test_a_redis_in_cluster_mode(tmp_path):
    port, extra = ports.free_port(), f"cluster-enabled yes\ncluster-port {ports.free_port()}"
    settings = Settings(data_dir=tmp_path, redis_url=f"redis://:secret@{LOOPBACK}:{port}")
    with closing(Supervisor(tmp_path / "logs")) as supervisor, Connections(settings) as opened:
        command = servers.valkey_command(tmp_path, port, "secret", extra)
        supervisor.start("redis", command, {}, lambda: ports.accepts(LOOPBACK, port))
        supervisor.wait_ready(["redis"])
        assert_only(redis_checks.checks(opened), "server", "use a single server")


def test_a_redis_that_hides_its_settings_is_still_checked(connections, redis):
    redis.config_set("maxmemory-policy", "allkeys-lru")
    redis.execute_command("ACL", "SETUSER", "default", "-config")
    assert_only(redis_checks.checks(connections), "eviction", "noeviction")


@pytest.mark.slow
def test_a_service_reports_a_risk_and_a_stage_refuses_eviction(connections, caplog, tmp_path):
    connections.redis.config_set("appendfsync", "no", "maxmemory-policy", "allkeys-lru")
    check_at_start(connections, has_state=False)
    assert "data is at risk: redis.durability" in caplog.text
    env = environment(tmp_path) | {"MOODWAVE_REDIS_URL": connections.settings.redis_url}
    refused = run("run", "neurofeedback", env=env | {"MOODWAVE_DATA_DIR": str(tmp_path / "data")})
    assert (refused.returncode, "stopping: redis.eviction" in refused.stderr) == (1, True)
    connections.settings.accepted_risks = "redis.eviction, redis.durability"
    check_at_start(connections, has_state=True)
    assert failures(examine(connections)) == {}


@pytest.fixture
def on_postgres(connections, postgres):
    connections.settings.database_url = url = postgres.new_database()
    yield connections
    postgres.drop_database(url)


def test_postgresql(on_postgres):
    def found():
        return failures(database.checks(on_postgres))

    assert "fsync = on" in found()["durability"]  # the tests' server runs without
    assert "has no tables" in found()["schema"], "and the check does not make them"
    execute, name = on_postgres.database.execute, on_postgres.settings.database_url.split("/")[-1]
    assert list(found()) == ["durability"]
    on_postgres.redis.set("mw:record", "another")
    assert "holds another's" in found()["pairing"]
    for change, check, advice in [
        (f"ALTER DATABASE {name} SET synchronous_commit = off", "durability", "synchronous_commit"),
        ("ALTER TABLE broker_accounts DROP COLUMN site", "schema", "lacks broker_accounts.site"),
        ("UPDATE alembic_version SET version_num = '0001'", "schema", "prepare database"),
        ("UPDATE alembic_version SET version_num = '9999'", "schema", "later release"),
        (f"ALTER DATABASE {name} SET default_transaction_read_only = on", "server", "read-only"),
    ]:
        execute(sa.text(change))
        assert advice in found()[check]


@pytest.mark.slow
def test_a_postgresql_that_is_short_of_connections_or_not_in_utf8(connections):
    with new_postgres(fsync="on", max_connections=10) as server, ExitStack() as others:
        connections.settings.database_url = url = server.new_database()
        connections.prepare_record()
        assert failures(database.checks(connections)) == {}
        for _ in range(7):
            other = others.enter_context(psycopg.connect(url, autocommit=True))
        assert_only(database.checks(connections), "server", "raise `max_connections`")
        other.execute("CREATE DATABASE latin TEMPLATE template0 ENCODING LATIN1")
        others.close()
        connections.settings.database_url = url.rpartition("/")[0] + "/latin"
        assert "create the database in UTF8" in failures(database.checks(connections))["server"]


def test_a_wrong_clock(on_postgres, monkeypatch):
    late = SimpleNamespace(time=lambda: time.time() - 3600)
    monkeypatch.setattr("moodwave.ops.doctor.check.time", late)
    found = failures(examine(on_postgres))
    assert "ahead of this machine's" in found["redis.clock"]
    assert "ahead of this machine's" in found["database.clock"]


def test_a_full_disk_and_an_archive_that_cannot_be_written(connections, monkeypatch):
    connections.prepare_record()
    (connections.settings.data_dir / "archive").touch()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    assert list(failures(examine(connections))) == ["archive.connection", "disk.free_space"]


def test_a_bucket_that_keeps_versions(connections, object_store, monkeypatch):
    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", object_store.new_bucket()[1])
    assert failures(archive.checks(connections)) == {}
    bucket, url = object_store.new_bucket(versioned=True)
    monkeypatch.setenv("MOODWAVE_ARCHIVE_URL", url)
    assert_only(archive.checks(connections), "versioning", "suspend it")
    assert not object_store.client.list_object_versions(Bucket=bucket).get("Versions")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "name", "advice"),
    [
        ("max_packet_size 2000000", "message_size", "max_packet_size"),
        ("message_size_limit 1000000", "message_size", "message_size_limit"),
        ("max_queued_messages 1000", "queue", "queued 1,000 of"),
        ("allow_anonymous true", "anonymous", "allow_anonymous false"),
        ("persistence false", "persistence", "persistence true"),
        ("autosave_interval 1800", "persistence", "autosave_interval 10"),
    ],
)
def test_mosquitto(tmp_path, line, name, advice):
    with mosquitto(tmp_path / "mosquitto", line) as url:
        settings = Settings(data_dir=tmp_path, mqtt_url=url)
        assert_only(broker.checks(Connections(settings), None), name, advice)


@pytest.mark.parametrize("persists", [True, False])
def test_a_restart_shows_whether_a_broker_elsewhere_persists(connections, tmp_path, persists):
    port, found = ports.free_port(), []
    for _ in range(2):
        with mosquitto(tmp_path / "elsewhere", f"persistence {persists}".lower(), port) as url:
            connections.settings.mqtt_url = url
            found.append(next(broker.checks(connections, None)).ok)
    assert found == [True, persists]


def test_kafka(kafka_stack, tmp_path, monkeypatch):
    monkeypatch.setattr(kafka, "all_topics", lambda: ["a", "b"])
    with beside(kafka_stack, tmp_path) as connections:
        bus = connections.bus
        assert_only(kafka.checks(connections), "topics", "lacks a, b")
        bus.prepare(["a", "b"])
        wait_for(lambda: not failures(kafka.checks(connections)))
        for setting, value, name in [
            ("max.message.bytes", "1048588", "message_size"),
            ("retention.ms", "3600000", "retention"),
            ("retention.ms", "-1", "retention"),
            ("retention.bytes", "1000000", "retention"),
            ("segment.ms", "604800000", "retention"),
            ("cleanup.policy", "compact", "retention"),
            ("unclean.leader.election.enable", "true", "replicas"),
        ]:
            change_topic(bus, "b", {setting: value})
            assert_only(kafka.checks(connections), name, f"b: {setting}")
            assert bus.reconfigure(["a", "b"]) == ["b"]
            wait_for(lambda: not failures(kafka.checks(connections)))
        connections.settings.kafka_partitions = 6
        assert_only(kafka.checks(connections), "partitions", "MOODWAVE_KAFKA_PARTITIONS=1")
        bus.settings = bus.settings._replace(replicas=3)
        assert "fewer than 3" in failures(kafka.checks(connections))["replicas"]
        bus.call(
            bus._ask(
                lambda admin: admin.create_partitions({bus.address.topic("b"): NewPartitions(2)})
            )
        )
        wait_for(lambda: "1 or 2" in failures(kafka.checks(connections))["partitions"])


@pytest.mark.slow
def test_three_kafka_brokers(tmp_path, monkeypatch):
    require_kafka()
    monkeypatch.setattr(kafka, "all_topics", lambda: ["a"])
    with closing(Supervisor(tmp_path / "logs")) as supervisor:
        url = Brokers(supervisor, tmp_path).url
        settings = Settings(data_dir=tmp_path, bus_url=url, kafka_partitions=1, kafka_replicas=3)
        with Connections(settings) as connections:
            bus = connections.bus
            bus.prepare(["a"])
            wait_for(lambda: not failures(kafka.checks(connections)))
            change_topic(bus, "a", {"min.insync.replicas": "1"})
            assert_only(kafka.checks(connections), "replicas", "a: min.insync.replicas")
            assert bus.reconfigure(["a"]) == ["a"]
            supervisor.stop(["kafka-2"])
            wait_for(lambda: list(failures(kafka.checks(connections))) == ["in_sync"])
            assert_only(kafka.checks(connections), "in_sync", "bring its broker back")
            bus.publish([Message("a", "key", b"two replicas are enough")])
