"""Mosquitto's accounts file, made whole again from the record."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from moodwave.mqtt import logins
from moodwave.mqtt.accounts import Account, accounts_in
from moodwave.mqtt.mosquitto import account_entries, first_security_file, study_role
from moodwave.storage.access import sites_of
from moodwave.storage.registry import Registry
from moodwave.storage.store import Store


class Rebuilt(NamedTuple):
    text: str
    added: list[str]
    lost: list[str]
    """Usernames whose password the record cannot vouch for. They need new credentials."""


def is_whole(text: str) -> bool:
    try:
        found = json.loads(text)
    except ValueError:
        return False
    return isinstance(found, dict) and bool(found.get("clients"))


def completed(text: str, store: Store, username: str, password: str) -> Rebuilt:
    """A file's text with the accounts that it lacks, or a new one if it is not whole.

    The record in turn learns the hashes that only the file has, which release 1 left there.
    """
    content = json.loads(text if is_whole(text) else first_security_file(username, password))
    clients = {client["username"]: client for client in content["clients"]}
    accounts, known = accounts_in(store), logins.known(store)
    unknown = {name: a for name, a in accounts.items() if a.password_sha256 not in known}
    logins.adopt(store, {a.password_sha256: clients[n] for n, a in unknown.items() if n in clients})
    missing = {name: a for name, a in accounts.items() if name not in {*clients, *unknown}}
    _add(content, missing, known, Registry(store))
    lost = sorted(unknown.keys() - clients.keys())
    return Rebuilt(json.dumps(content, indent=2), list(missing), lost)


def _add(
    content: dict[str, Any],
    accounts: Mapping[str, Account],
    known: Mapping[bytes, logins.Login],
    registry: Registry,
) -> None:
    roles = {role["rolename"]: role for role in content.get("roles", ())}
    for username, account in accounts.items():
        client, role = account_entries(username, account)
        content["clients"].append(client | known[account.password_sha256])
        roles[role["rolename"]] = role
        if account.study:
            shared = study_role(account.study, sites_of(registry, account.study))
            roles[shared["rolename"]] = shared
    content["roles"] = list(roles.values())
