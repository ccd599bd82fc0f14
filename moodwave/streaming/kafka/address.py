"""Reads a Kafka URL: `kafka[+tls]://[user:password@]host:port[,host:port][?mechanism=...]`."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from moodwave.errors import MoodwaveError
from moodwave.streaming.kafka.tuning import group_id

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@dataclass(frozen=True)
class KafkaAddress:
    servers: list[str]
    tls: ssl.SSLContext | None
    mechanism: str
    username: str | None
    password: str | None = field(repr=False)
    prefix: str = ""
    """What the names of this installation's topics and groups start with."""

    @classmethod
    def parse(cls, url: str, ca_file: Path | None, prefix: str = "") -> "KafkaAddress":
        parts = urlsplit(url)
        [mechanism, *_] = parse_qs(parts.query).get("mechanism", ["PLAIN"])
        if parts.scheme not in ("kafka", "kafka+tls") or not parts.netloc:
            raise MoodwaveError(
                "MOODWAVE_BUS_URL must look like kafka://host:9092 or kafka+tls://..."
            )
        if mechanism not in _MECHANISMS:
            raise MoodwaveError(f"MOODWAVE_BUS_URL: `mechanism` is one of {', '.join(_MECHANISMS)}")
        return cls(
            servers=parts.netloc.rpartition("@")[2].split(","),
            tls=ssl.create_default_context(cafile=ca_file) if parts.scheme == "kafka+tls" else None,
            mechanism=mechanism,
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password or ""),
            prefix=prefix and f"{prefix}.",
        )

    def topic(self, name: str) -> str:
        return self.prefix + name

    def group(self, name: str) -> str:
        return self.prefix + group_id(name)

    def client_options(self) -> dict[str, Any]:
        """Arguments that every aiokafka client takes."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        return {
            "bootstrap_servers": self.servers,
            "ssl_context": self.tls,
            "security_protocol": f"SASL_{transport}" if self.username else transport,
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
