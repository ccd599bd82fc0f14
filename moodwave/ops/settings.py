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

    data_dir: Path = Path("moodwave-data")
    database_url: str | None = Field(default=None, repr=False)
    bus_url: str | None = Field(default=None, repr=False)
    redis_url: str | None = Field(default=None, repr=False)
    mqtt_url: str | None = Field(default=None, repr=False)
    mqtt_public_url: str | None = None
    mqtt_accounts: Literal["mosquitto", "registry"] = "mosquitto"
    prefix: str = Field(default="", pattern=r"^([a-z][a-z0-9-]{0,31})?$")
    accepted_risks: str = ""
    tls_ca_file: Path | None = None
    host: str = "127.0.0.1"
    http_port: int = Field(default=8080, ge=0, le=65535)
    mqtt_port: int = Field(default=1883, ge=0, le=65535)
    metrics_port: int = Field(default=0, ge=0, le=65535)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    kafka_partitions: int = Field(default=12, ge=1)
    kafka_replicas: int = Field(default=1, ge=1)
    kafka_libs: Path = Path("~/.cache/moodwave/kafka")
    bus_retention_s: int = Field(default=7 * 86400, ge=60)
    stall_after_s: float = Field(default=30, gt=0)
    device_bytes_per_s: int = Field(default=256 * 1024, gt=0)
    public_url: str | None = None
    smtp_host: str | None = Field(default=None, pattern=r"^([\w.-]+|[0-9A-Fa-f:]+)$")
    smtp_port: int | None = Field(default=None, ge=1, le=65535)
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_user: str | None = None
    smtp_password: str | None = Field(default=None, repr=False)
    smtp_from: str | None = None
    webhook_networks: str = ""
    secret_key: str | None = Field(default=None, repr=False)
    require_second_factor: bool = False
    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: str | None = Field(default=None, repr=False)
    oidc_acr: str = ""
    oidc_ca_file: Path | None = None
    push_contact: str | None = Field(default=None, pattern=r"^[\w.+-]+@[\w-]+(\.[\w-]+)+$")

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
