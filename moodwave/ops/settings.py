"""Settings, read from `MOODWAVE_*` environment variables."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from moodwave.errors import MoodwaveError

PREFIX = "MOODWAVE_"


class Settings(BaseSettings):
    """What all services share. A stage's own options are read by `Context.options_for`."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)

    data_dir: Path = Field(default=Path("moodwave-data"), description="The data folder.")
    database_url: str | None = Field(
        default=None,
        repr=False,
        description="`postgresql://user:password@host:5432/database`, for PostgreSQL 15 or "
        "later. Add `?sslmode=verify-full` for TLS. Without it, SQLite in the data "
        "folder.",
    )
    bus_url: str | None = Field(
        default=None,
        repr=False,
        description="`kafka://host:9092,...`, or "
        "`kafka+tls://user:password@host:9093?mechanism=SCRAM-SHA-512` (by default "
        "`PLAIN`). Without it, the bus is in Redis.",
    )
    redis_url: str | None = Field(
        default=None,
        repr=False,
        description="`redis://` or `rediss://:password@host:6379`: Redis 7 or Valkey, not in "
        "cluster mode. Without it, the embedded one.",
    )
    mqtt_url: str | None = Field(
        default=None,
        repr=False,
        description="`mqtt://` or `mqtts://user:password@host`, with the platform's own "
        "account. Without it, the embedded broker.",
    )
    mqtt_public_url: str | None = Field(
        default=None,
        description="The address written into devices' credentials. Without it, that of "
        "`MOODWAVE_MQTT_URL`.",
    )
    mqtt_accounts: Literal["mosquitto", "registry"] = Field(
        default="mosquitto",
        description="Where accounts go: to Mosquitto's dynamic-security plug-in, or `registry` "
        "for the embedded broker.",
    )
    prefix: str = Field(
        default="",
        pattern=r"^([a-z][a-z0-9-]{0,31})?$",
        description="Sets this installation's topics, groups and keys apart on a shared Kafka "
        "and Redis: up to 32 small letters, digits and dashes.",
    )
    accepted_risks: str = Field(
        default="",
        description="The doctor's checks that may fail, as `redis.durability,archive.versioning`.",
    )
    tls_ca_file: Path | None = Field(
        default=None,
        description="The authority for PostgreSQL, Kafka, Redis and the MQTT broker, on the "
        "home client too. Without it, the system's. A server that cannot be "
        "verified is refused.",
    )
    host: str = Field(default="127.0.0.1", description="Where MQTT, HTTP and metrics listen.")
    http_port: int = Field(
        default=8080, ge=0, le=65535, description="For the pages and the API. 0 takes a free port."
    )
    mqtt_port: int = Field(
        default=1883,
        ge=0,
        le=65535,
        description="For the broker that `up` starts. 0 takes a free port.",
    )
    metrics_port: int = Field(
        default=0,
        ge=0,
        le=65535,
        description="For `run`; 0 takes a free port. Under `up`, the ports are in the data "
        "folder's `running.json`.",
    )
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field(
        default="INFO", description="Logs are JSON lines, and name no participant or device."
    )
    kafka_partitions: int = Field(
        default=12,
        ge=1,
        description="For new topics only, since more partitions would move keys. Under `up` the "
        "default is 4.",
    )
    kafka_replicas: int = Field(
        default=1, ge=1, description="For new topics only. Kafka's own tools add replicas."
    )
    kafka_libs: Path = Field(
        default=Path("~/.cache/moodwave/kafka"), description="Kafka's jars, for `--bus kafka`."
    )
    bus_retention_s: int = Field(
        default=7 * 86400,
        ge=60,
        description="How long Kafka keeps a message. `moodwave prepare topics` and `up --bus "
        "kafka` apply it, with the size limit, to topics that exist. They do not "
        "shorten it over an unread message.",
    )
    stall_after_s: float = Field(default=30, gt=0, description="When a service counts as stalled.")
    device_bytes_per_s: int = Field(
        default=256 * 1024,
        gt=0,
        description="How fast one device may upload a backlog. While live results take over 0.6 "
        "s it gets down to an eighth of that, but always twice real time.",
    )
    public_url: str | None = Field(
        default=None,
        description="Where people reach the pages, for the links in messages and participants' "
        "codes. Without it, `MOODWAVE_HOST` and `MOODWAVE_HTTP_PORT`.",
    )
    smtp_host: str | None = Field(
        default=None,
        pattern=r"^([\w.-]+|[0-9A-Fa-f:]+)$",
        description="The mail server. Without it, no e-mail is sent.",
    )
    smtp_port: int | None = Field(
        default=None,
        ge=1,
        le=65535,
        description="Without it, 587 for `starttls`, 465 for `tls` and 25 for `none`.",
    )
    smtp_security: Literal["starttls", "tls", "none"] = Field(
        default="starttls", description="How the connection to the mail server is encrypted."
    )
    smtp_user: str | None = Field(
        default=None, description="The login at the mail server, if it needs one."
    )
    smtp_password: str | None = Field(
        default=None, repr=False, description="That login's password."
    )
    smtp_from: str | None = Field(
        default=None, description="The sender's address. A mail server needs one."
    )
    webhook_networks: str = Field(
        default="",
        description="Private networks that webhooks may be in, as `10.20.0.7,127.0.0.0/8`.",
    )
    secret_key: str | None = Field(
        default=None,
        repr=False,
        description="Encrypts the secrets of staff's authenticator apps. Every `api` replica "
        "needs the same.",
    )
    require_second_factor: bool = Field(
        default=False,
        description="Staff need an authenticator app or their institution to sign in.",
    )
    oidc_issuer: str | None = Field(
        default=None,
        description="The institution's OpenID provider, exactly as it names itself, such as "
        "`https://login.example.org/realms/staff`.",
    )
    oidc_client_id: str | None = Field(
        default=None, description="From Moodwave's registration at the provider."
    )
    oidc_client_secret: str | None = Field(
        default=None, repr=False, description="From that registration too."
    )
    oidc_acr: str = Field(
        default="",
        description="`acr` values, separated by spaces. A sign-in is refused unless it has one. "
        "Without it, the second factor is left to the institution's policy.",
    )
    oidc_ca_file: Path | None = Field(
        default=None, description="The authority of a provider with a private certificate."
    )
    push_contact: str | None = Field(
        default=None,
        pattern=r"^[\w.+-]+@[\w-]+(\.[\w-]+)+$",
        description="An e-mail address that push services may write to. It turns on reminders "
        "by Web Push.",
    )

    @property
    def allowed_webhook_networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        return _networks(self.webhook_networks)

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[^\s/?#@]+/?", url):
            raise ValueError("it must look like https://moodwave.example.org")
        return url and url.rstrip("/")

    @field_validator("smtp_from")
    @classmethod
    def _check_smtp_from(cls, sender: str | None, known: ValidationInfo) -> str | None:
        if known.data.get("smtp_host") and not re.search(r"\S@\S+\.\S", sender or ""):
            raise ValueError("a mail server needs a sender, such as moodwave@example.org")
        return sender

    @field_validator("oidc_issuer")
    @classmethod
    def _check_oidc_issuer(cls, url: str | None) -> str | None:
        on_loopback = r"http://(localhost|127\.0\.0\.1)(:\d+)?"
        if url and not re.fullmatch(rf"(https://[^\s/?#@]+|{on_loopback})(/[^\s?#]*)?", url):
            raise ValueError("it must look like https://login.example.org/realms/staff")
        return url

    @field_validator("oidc_client_id")
    @classmethod
    def _check_oidc_client_id(cls, client: str | None, known: ValidationInfo) -> str | None:
        if known.data.get("oidc_issuer") and not client:
            raise ValueError("an issuer needs the client id that the institution gave you")
        return client

    @field_validator("webhook_networks")
    @classmethod
    def _check_webhook_networks(cls, networks: str) -> str:
        _networks(networks)
        return networks


class ClientSettings(BaseSettings):
    """Where the home client keeps its files."""

    model_config = SettingsConfigDict(env_prefix=f"{PREFIX}DEVICE_", env_ignore_empty=True)

    spool: Path | None = Field(
        default=None,
        description="The spool's folder. Without it, `~/.local/state/moodwave/{device}/`.",
    )
    key_file: Path | None = Field(
        default=None,
        description="The spool's key, made on first use. Without it, "
        "`~/.config/moodwave/{device}.key`.",
    )


def _networks(listed: str) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
    return [ipaddress.ip_network(network) for network in listed.replace(",", " ").split()]


def load_settings() -> Settings:
    """Read the environment, naming the variable if one is wrong."""
    try:
        return Settings()
    except ValidationError as error:
        problems = (f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise MoodwaveError("; ".join(problems)) from None


def options_from_environment() -> dict[str, str]:
    """Stage options: `MOODWAVE_DENOISE_METHOD=x` becomes `{"denoise_method": "x"}`."""
    return {
        name.removeprefix(PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(PREFIX) and value
    }
