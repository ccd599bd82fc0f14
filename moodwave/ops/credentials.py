"""Issuing and revoking devices' and consumers' credentials, with an audit entry for each."""

from collections.abc import Sequence
from functools import partial

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.mqtt.accounts import CONSUMER_PREFIX, Account, Credential
from moodwave.ops.connections import Connections
from moodwave.storage import audit
from moodwave.trial.entities import TakenError
from moodwave.trial.requests import NewConsumer


class Consumer(Struct):
    """A program that may read the feed of a site, of a study, or with neither of all."""

    name: str
    site: str | None
    study: str | None = None


class Credentials:
    def __init__(self, connections: Connections, actor: str) -> None:
        self._connections, self._actor = connections, actor

    def for_devices(self, devices: Sequence[str], reason: str = "") -> list[Credential]:
        accounts = self._connections.accounts
        if not devices:
            return []
        before = accounts.accounts()

        def audit_them() -> None:
            for device in devices:
                self._audit("credential.issue", device, before.get(device), reason)

        return accounts.issue_devices(devices, audit_them)

    def devices_without(self, site: str) -> list[str]:
        have = set(self._connections.accounts.usernames())
        return [kit.id for kit in self._connections.registry.devices(site) if kit.id not in have]

    def for_consumer(self, new: NewConsumer) -> Credential:
        """It replaces any of the same name."""
        names, username = {known.name for known in self.consumers()}, CONSUMER_PREFIX + new.name
        if new.name not in names and new.name.lower() in map(str.lower, names):
            raise TakenError(
                f"{new.name} differs from another consumer only in case: give it another name"
            )
        entry = partial(self._audit, "credential.issue", username, self._find(username), new.reason)
        return self._connections.accounts.issue_consumer(new.name, new.site, new.study, entry)

    def consumers(self) -> list[Consumer]:
        return [
            Consumer(username.removeprefix(CONSUMER_PREFIX), account.site, account.study)
            for username, account in self._connections.accounts.accounts().items()
            if username.startswith(CONSUMER_PREFIX)
        ]

    def revoke_consumer(self, name: str, reason: str = "") -> None:
        self.revoke(CONSUMER_PREFIX + name, reason)

    def revoke(self, username: str, reason: str = "") -> None:
        if (account := self._find(username)) is None:
            raise MoodwaveError(f"{username.removeprefix(CONSUMER_PREFIX)!r:.80} has no credential")
        entry = partial(self._audit, "credential.revoke", username, account, reason)
        self._connections.accounts.revoke(username, alongside=entry)

    def _find(self, username: str) -> Account | None:
        return self._connections.accounts.accounts(username=username).get(username)

    def _audit(self, action: str, username: str, before: Account | None, reason: str) -> None:
        """A reason given for a device may speak of anyone who has had it, so it goes with them."""
        after, connections = self._find(username), self._connections
        old, new = ({"site": a.site, "study": a.study} if a else None for a in (before, after))
        account = after or before
        assert account is not None
        holders = connections.registry.assignments(username) if reason else []
        audit.record(
            connections.store,
            self._actor,
            action,
            username,
            account.site,
            study=account.study,
            old=old,
            new=new,
            reason=reason,
            about=[spell.participant for spell in holders],
        )
