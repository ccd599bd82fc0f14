"""Mosquitto shows none of its settings to a client, so most are found by trying them."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from redis import RedisError

from moodwave.errors import MoodwaveError
from moodwave.events.chunks import MAX_MESSAGE_BYTES
from moodwave.mqtt import topics
from moodwave.mqtt.mosquitto import MosquittoAdmin
from moodwave.mqtt.probe import Probe
from moodwave.ops.connections import Connections
from moodwave.ops.doctor.check import Check, some_of, verdict
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.migrations import version_of
from moodwave.storage.redis_keys import own_key
from moodwave.storage.schema import broker_accounts

_QUEUED = 1100
"""More than the 1,000 that Mosquitto queues unless it is told otherwise."""
_SESSION = "moodwave-doctor"
_SESSION_KEY = "mw:doctor-session"
_SESSION_LASTS_S = 29 * 86400
_SLOWEST_AUTOSAVE_S = 60
_PERSIST = "set `persistence true`, `autosave_interval 10` and `persistent_client_expiration 30d`"


def checks(connections: Connections, config: Path | None) -> Iterator[Check]:
    settings = connections.settings
    if settings.mqtt_accounts == "registry":
        yield Check("persistence", True, "the embedded broker keeps all of its own in the record")
        return
    if not settings.mqtt_url:
        yield Check("connection", True, "not checked, since MOODWAVE_MQTT_URL is not set here")
        return
    address, ca_file = connections.mqtt, settings.tls_ca_file
    probe = Probe(address, ca_file)
    yield _persistence(connections, probe, config or settings.data_dir / "mosquitto/mosquitto.conf")
    is_open = Probe(replace(address, username=None, password=None), ca_file).is_let_in()
    anyone = "it lets in a client without a password: set `allow_anonymous false`"
    yield verdict("anonymous", [is_open and anyone], "it refuses a client without a password")
    topic = f"{topics.ROOT}/_doctor/{time.time_ns()}/probe"
    small = (
        f"a message of {MAX_MESSAGE_BYTES:,} bytes does not pass: set `max_packet_size 33554432`, "
        "and remove any `message_size_limit`"
    )
    passes = probe.passes(topic, MAX_MESSAGE_BYTES)
    yield verdict("message_size", [not passes and small], "the largest upload passes")
    kept = probe.count_queued(topic, _QUEUED)
    short = (
        f"it queued {kept:,} of {_QUEUED:,} messages for a consumer that was away: set "
        "`max_queued_messages 20000`"
    )
    yield verdict("queue", [kept < _QUEUED and short], f"it queues at least {_QUEUED:,} messages")
    yield _accounts(connections, MosquittoAdmin(address, ca_file).usernames())


def _persistence(connections: Connections, probe: Probe, config: Path) -> Check:
    """Each run leaves a session, and notes that in Redis, so that the next can look for it."""
    has_lasted, was_left = probe.resumes(_SESSION), None
    if config.exists():
        return verdict("persistence", _config_faults(config), f"{config} turns it on")
    with suppress(RedisError, MoodwaveError):
        key = own_key(connections.redis, _SESSION_KEY)
        was_left = connections.redis.set(key, 1, ex=_SESSION_LASTS_S, get=True)
    lost = f"it has lost the session that the last check left: {_PERSIST}"
    unknown = "to be sure of it, restart the broker and check again, or pass --mosquitto-config"
    return verdict(
        "persistence", [was_left and not has_lasted and lost], f"no loss seen; {unknown}"
    )


def _config_faults(config: Path) -> list[str]:
    values = _values_in(config)
    interval = values.get("autosave_interval", "1800")
    saves_often = interval.isdecimal() and 0 < int(interval) <= _SLOWEST_AUTOSAVE_S
    if values.get("persistence") != "true" or not saves_often:
        return [f"a restart or a crash loses consumers' sessions: {_PERSIST}"]
    if "persistent_client_expiration" not in values:
        return [f"an erased person's messages can wait for ever: {_PERSIST}"]
    return []


def _values_in(config: Path) -> dict[str, str]:
    values: dict[str, str] = {}
    for line in config.read_text(encoding="utf-8-sig", errors="replace").splitlines():
        name, value, *_ = (*line.split(maxsplit=1), "", "")
        if name == "include_dir":
            for included in sorted(Path(value.strip()).glob("*.conf")):
                if not included.samefile(config):
                    values |= _values_in(included)
        else:
            values[name] = value.strip()
    return values


def _accounts(connections: Connections, at_broker: set[str]) -> Check:
    settings, in_record = connections.settings, set[str]()
    file = settings.data_dir / SQLITE_FILE
    if settings.database_url or file.exists():
        with closing(Database(settings.database_url or file, settings.tls_ca_file)) as database:
            if version_of(database):
                in_record = {row.username for row in database.rows(broker_accounts.select())}
    lacks = in_record - at_broker and (
        f"it lacks {some_of(in_record - at_broker)}: stop it, run `moodwave prepare mosquitto` on "
        "its accounts file, and start it"
    )
    return verdict("accounts", [lacks], f"it has all {len(in_record)} that the record has")
