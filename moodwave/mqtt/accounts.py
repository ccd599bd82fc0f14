"""Who may log in to the broker, and which topics each may reach."""

import hashlib
import hmac
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.mqtt import logins, topics
from moodwave.storage import feed_sessions
from moodwave.storage.access import check_scope, sites_of
from moodwave.storage.registry import Registry
from moodwave.storage.schema import broker_accounts
from moodwave.storage.store import Store
from moodwave.trial.entities import check_name

CONSUMER_PREFIX = "_feed."


class Credential(Struct, kw_only=True, frozen=True):
    """What a device or a consumer needs to log in. It is shown once; only a hash is kept."""

    format: int = 1
    url: str
    username: str
    password: str
    site: str | None = None
    device: str | None = None


class Account(Struct, kw_only=True, frozen=True):
    password_sha256: bytes
    """Passwords are 192 random bits, so a slow hash would add nothing."""
    publish: tuple[str, ...]
    subscribe: tuple[str, ...]
    site: str | None = None
    study: str | None = None
    """A study's consumer may subscribe to any feed, and is sent only those of the study's sites."""

    def accepts(self, password: str) -> bool:
        return hmac.compare_digest(self.password_sha256, digest(password))


class BrokerAdmin(Protocol):
    """A broker that keeps its own copy of the accounts."""

    def replace(self, accounts: Mapping[str, tuple[str, Account]]) -> None:
        """Set each username's password and rights, ending its open connections."""

    def remove(self, username: str) -> None: ...

    def set_sites(self, study: str, sites: Sequence[str]) -> None:
        """Say whose feeds a study's consumers are sent."""


Alongside = Callable[[], None]
"""Runs in the transaction that stores a change, to write its audit entry."""


def digest(password: str) -> bytes:
    return hashlib.sha256(password.encode()).digest()


def consumer_with(store: Store, password: str) -> tuple[str, Account] | None:
    """The username and account of the consumer whose password this is. Nothing is cached."""
    query = broker_accounts.select().filter_by(password_sha256=digest(password))
    for row in store.database.rows(query):
        if row.username.startswith(CONSUMER_PREFIX):
            return row.username, _account(row.username, row.password_sha256, row.site, row.study)
    return None


def accounts_in(store: Store, **only: str) -> dict[str, Account]:
    query = broker_accounts.select().filter_by(**only).order_by(broker_accounts.c.username)
    return {
        row.username: _account(row.username, row.password_sha256, row.site, row.study)
        for row in store.database.rows(query)
    }


class Accounts:
    """Issues and revokes credentials. Either takes effect at the broker without a restart."""

    def __init__(
        self, store: Store, registry: Registry, url: str, admin: BrokerAdmin | None
    ) -> None:
        self._store, self._registry, self._url, self._admin = store, registry, url, admin
        self._sites_told: dict[str, list[str]] = {}

    def issue_device(self, device: str) -> Credential:
        """A new credential for a registered device. Its previous one stops working."""
        return self.issue_devices([device])[0]

    def issue_devices(
        self, devices: Iterable[str], alongside: Alongside | None = None
    ) -> list[Credential]:
        issued = []
        for name in devices:
            device = self._registry.device(name)
            if device is None:
                raise MoodwaveError(f"there is no device {name!r:.80}: add it first")
            issued.append(self._new(name, device.site, device=name))
        return self._save(issued, alongside)

    def issue_consumer(
        self,
        name: str,
        site: str | None = None,
        study: str | None = None,
        alongside: Alongside | None = None,
    ) -> Credential:
        """A read-only credential for the feeds of one site, of one study, or of all."""
        check_name("consumer", name)
        self._registry.refresh()
        check_scope(self._registry, site, study)
        if self._admin and study:
            self._admin.set_sites(study, sites_of(self._registry, study))
        return self._save([self._new(CONSUMER_PREFIX + name, site, study)], alongside)[0]

    def revoke(self, username: str, alongside: Alongside | None = None) -> None:
        """End a credential, given its username: a device's id, or `_feed.NAME`."""
        if self._admin and self.accounts(username=username):
            self._admin.remove(username)
        with self._store.database.transaction():
            self._store.database.execute(broker_accounts.delete().filter_by(username=username))
            feed_sessions.delete(self._store.database, username)
            self._announce(alongside)

    def is_sent(self, account: Account, topic: str) -> bool:
        """Whether an account gets a message that one of its subscriptions matches."""
        study = account.study
        return study is None or self._registry.study_at(topics.site_of(topic)).id == study

    def sites_of(self, consumer: str) -> list[str] | None:
        """The sites whose feeds a consumer's username gets at this moment. None is all."""
        self.refresh()
        if (account := self.find(consumer)) is None:
            return []
        if account.site:
            return [account.site]
        return sites_of(self._registry, account.study) if account.study else None

    def follow_sites(self) -> None:
        """Tell a broker with its own copy of the accounts about the sites that studies gain."""
        if self._admin is None:
            return

        def load() -> dict[str, list[str]]:
            studies = {account.study for account in self.accounts().values() if account.study}
            return {study: sites_of(self._registry, study) for study in studies}

        for study, sites in self._registry.cached("consumed-studies", "", load).items():
            if self._sites_told.get(study) != sites:
                self._admin.set_sites(study, sites)
                self._sites_told[study] = sites

    def tell_broker(self, usernames: Iterable[str]) -> None:
        """Have the broker drop those of these accounts that the record no longer has."""
        for username in usernames:
            if self._admin and not self.accounts(username=username):
                self._admin.remove(username)

    def find(self, username: str) -> Account | None:
        return self._registry.cached(
            "account", username, lambda: self.accounts(username=username).get(username)
        )

    def refresh(self) -> None:
        """Have the next `find` check for changes, however recently that was done."""
        self._registry.refresh()

    def usernames(self) -> list[str]:
        return list(self.accounts())

    def accounts(self, **only: str) -> dict[str, Account]:
        return accounts_in(self._store, **only)

    def note_login(self, password: str) -> None:
        """Release 1 kept too little of a password for a move to Mosquitto. This makes up for it."""
        logins.keep(self._store, {digest(password): password})

    def _new(
        self, username: str, site: str | None, study: str | None = None, device: str | None = None
    ) -> tuple[Credential, Account]:
        password = secrets.token_hex(24)
        return (
            Credential(
                url=self._url, username=username, password=password, site=site, device=device
            ),
            _account(username, digest(password), site, study),
        )

    def _save(
        self, issued: list[tuple[Credential, Account]], alongside: Alongside | None
    ) -> list[Credential]:
        """The broker is told first, so that no transaction waits for it."""
        if self._admin:
            self._admin.replace({c.username: (c.password, account) for c, account in issued})
        rows = [
            {
                "username": credential.username,
                "password_sha256": account.password_sha256,
                "site": account.site,
                "study": account.study,
            }
            for credential, account in issued
        ]
        with self._store.database.transaction():
            self._store.database.put(broker_accounts, rows)
            logins.keep(self._store, {a.password_sha256: c.password for c, a in issued})
            self._announce(alongside)
        return [credential for credential, _ in issued]

    def _announce(self, alongside: Alongside | None) -> None:
        if alongside:
            alongside()
        self._registry.changed()


def _account(username: str, password_sha256: bytes, site: str | None, study: str | None) -> Account:
    publish: tuple[str, ...] = (topics.up(site or "", username, "#"),)
    subscribe = (topics.down(site or "", username, "#"),)
    if username.startswith(CONSUMER_PREFIX):
        publish, subscribe = (), (topics.all_feeds(site),)
    return Account(
        password_sha256=password_sha256,
        publish=publish,
        subscribe=subscribe,
        site=site,
        study=study,
    )
