"""Issuing and revoking MQTT credentials, with an audit entry for each."""

from collections.abc import Sequence

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.mqtt.accounts import CONSUMER_PREFIX, Credential
from moodwave.ops.connections import Connections
from moodwave.storage import audit
from moodwave.trial.requests import NewConsumer


class Consumer(Struct):
    """A program that may read the fusion feed of one site, or with a null `site` of all."""

    name: str
    site: str | None


class Credentials:
    def __init__(self, connections: Connections, actor: str) -> None:
        self._connections, self._actor = connections, actor

    def for_devices(self, devices: Sequence[str]) -> list[Credential]:
        issued = self._connections.accounts.issue_devices(devices) if devices else []
        for each in issued:
            self._audit("credential.issue", each.username, each.site)
        return issued

    def devices_without(self, site: str) -> list[str]:
        have = set(self._connections.accounts.usernames())
        return [each.id for each in self._connections.registry.devices(site) if each.id not in have]

    def for_consumer(self, new: NewConsumer) -> Credential:
        issued = self._connections.accounts.issue_consumer(new.name, new.site)
        self._audit("credential.issue", issued.username, new.site)
        return issued

    def consumers(self) -> list[Consumer]:
        return [
            Consumer(username.removeprefix(CONSUMER_PREFIX), account.site)
            for username, account in self._connections.accounts.accounts().items()
            if username.startswith(CONSUMER_PREFIX)
        ]

    def revoke_consumer(self, name: str) -> None:
        self.revoke(CONSUMER_PREFIX + name)

    def revoke(self, username: str) -> None:
        account = self._connections.accounts.accounts(username=username).get(username)
        if account is None:
            raise MoodwaveError(f"{username.removeprefix(CONSUMER_PREFIX)!r:.80} has no credential")
        self._connections.accounts.revoke(username)
        self._audit("credential.revoke", username, account.site)

    def _audit(self, action: str, username: str, site: str | None) -> None:
        audit.record(self._connections.store, self._actor, action, username, site)
