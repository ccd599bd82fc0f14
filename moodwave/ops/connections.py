"""The one place that wires settings to servers."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

from redis.backoff import NoBackoff
from redis.retry import Retry

from moodwave.errors import MoodwaveError
from moodwave.mqtt.accounts import Accounts
from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.mosquitto import MosquittoAdmin
from moodwave.ops import upgrade
from moodwave.ops.pairing import Pairing
from moodwave.ops.settings import Settings, options_from_environment
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.migrations import migrate
from moodwave.storage.redis_keys import PrefixedRedis
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store
from moodwave.streaming.bus import Bus
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.stage import Context


class Connections:
    """Each connection is made when it is first used."""

    def __init__(self, settings: Settings, on_close: Callable[[], None] | None = None) -> None:
        self.settings = settings
        self._on_close = on_close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def on_kafka(self) -> bool:
        return (self.settings.bus_url or "").startswith("kafka")

    @cached_property
    def redis(self) -> Any:
        return self._open_redis("MOODWAVE_REDIS_URL", self.settings.redis_url)

    @cached_property
    def database(self) -> Database:
        """The record, once it is known to be this installation's and to be up to date."""
        settings = self.settings
        redis = self.redis if settings.redis_url else None
        pairing = Pairing(settings, redis)
        location = settings.database_url or settings.data_dir / SQLITE_FILE
        with ExitStack() as on_failure:
            database = Database(location, settings.tls_ca_file)
            on_failure.callback(database.close)
            migrate(database)
            pairing.check(database)
            if redis is not None:
                context = self._context_of(Store(database, redis))
                # Release 1 had no prefix, so under one its keys are another installation's.
                is_due = not settings.prefix and upgrade.is_due(
                    context, redis, pairing.redis_is_new
                )
                pairing.mark(database, redis)
                if is_due:
                    upgrade.upgrade(context, redis, self.bus)
            on_failure.pop_all()
        return database

    @cached_property
    def store(self) -> Store:
        redis = self.redis  # first, since without it there is no installation to make a record for
        return Store(self.database, redis)

    @cached_property
    def registry(self) -> Registry:
        return Registry(self.store)

    @cached_property
    def bus(self) -> Bus:
        url = self.settings.bus_url
        if url and self.on_kafka:
            from moodwave.streaming.kafka.address import KafkaAddress
            from moodwave.streaming.kafka.bus import KafkaBus
            from moodwave.streaming.kafka.topics import TopicSettings

            settings = self.settings
            topics = TopicSettings(
                settings.kafka_partitions, settings.kafka_replicas, settings.bus_retention_s
            )
            return KafkaBus(KafkaAddress.parse(url, settings.tls_ca_file, settings.prefix), topics)
        redis = self._open_redis("MOODWAVE_BUS_URL", url) if url else self.redis
        return RedisBus(redis, self.settings.bus_retention_s)

    @cached_property
    def mqtt(self) -> MqttAddress:
        return MqttAddress.parse(self.settings.mqtt_url)

    @cached_property
    def accounts(self) -> Accounts:
        settings = self.settings
        own_copy = settings.mqtt_accounts == "mosquitto"
        admin = MosquittoAdmin(self.mqtt, settings.tls_ca_file) if own_copy else None
        return Accounts(
            self.store, self.registry, settings.mqtt_public_url or self.mqtt.public_url, admin
        )

    def prepare_record(self) -> None:
        """Create or upgrade the record now, rather than when it is first used."""
        _ = self.database

    def context(self) -> Context:
        """What a stage gets."""
        return self._context_of(self.store)

    def close(self) -> None:
        for name in ("bus", "redis", "database"):
            if name in vars(self):
                vars(self).pop(name).close()
        if self._on_close:
            self._on_close()

    def _context_of(self, store: Store) -> Context:
        return Context(store, options_from_environment(), self.settings.data_dir, unattended=True)

    def _open_redis(self, variable: str, url: str | None) -> Any:
        if not url:
            raise MoodwaveError(
                f"no running installation in {self.settings.data_dir}: start `moodwave up`, "
                f"set MOODWAVE_DATA_DIR to its folder, or set {variable}"
            )
        tls = {"ssl_ca_certs": self.settings.tls_ca_file, "ssl_check_hostname": True}
        try:
            redis: Any = PrefixedRedis.from_url(
                url,
                protocol=2,
                socket_timeout=20,
                socket_connect_timeout=5,
                retry=Retry(NoBackoff(), 1),
                **(tls if url.startswith("rediss:") else {}),
            )
        except ValueError:
            raise MoodwaveError(
                f"{variable} must look like redis://:password@host:6379 or rediss://..."
            ) from None
        redis.key_prefix = self.settings.prefix and f"{self.settings.prefix}:"
        return redis
