"""Accounts on Mosquitto, through its dynamic-security plug-in."""

import json
import queue
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from paho.mqtt.client import MQTTMessage

from moodwave.errors import MoodwaveError
from moodwave.mqtt import topics
from moodwave.mqtt.accounts import Account
from moodwave.mqtt.client import MqttAddress
from moodwave.mqtt.logins import login_for

_CONTROL = "$CONTROL/dynamic-security/v1"
_ANSWER_WITHIN_S = 15
_AS_WANTED = ("not found", "Role already exists")


def first_security_file(username: str, password: str) -> str:
    """The plug-in's file for a new broker: one account, the platform's own, and nobody else."""
    everything = (f"{topics.ROOT}/#", "$CONTROL/dynamic-security/#")
    client = {"username": username, **login_for(password), "roles": [{"rolename": "_platform"}]}
    defaults = {"publishClientSend": False, "publishClientReceive": False, "subscribe": False}
    return json.dumps(
        {
            "defaultACLAccess": {**defaults, "unsubscribe": True},
            "clients": [client],
            "roles": [{"rolename": "_platform", "acls": _acls(everything, everything, everything)}],
        },
        indent=2,
    )


class MosquittoAdmin:
    """Gives each account a role of its own, as Mosquitto 2.0 has no per-user topic patterns.

    What a study's consumers are sent is a further role, which they share.
    """

    def __init__(self, address: MqttAddress, ca_file: Path | None) -> None:
        self._address, self._ca_file = address, ca_file

    def replace(self, accounts: Mapping[str, tuple[str, Account]]) -> None:
        commands: list[dict[str, Any]] = []
        for username, (password, account) in accounts.items():
            client, role = account_entries(username, account)
            commands += self._removal(username)
            commands.append({"command": "createRole", **role})
            commands.append({"command": "createClient", **client, "password": password})
        # The plug-in rewrites its whole file after every command.
        for start in range(0, len(commands), 100):
            self._run(commands[start : start + 100])

    def remove(self, username: str) -> None:
        self._run(self._removal(username))

    def set_sites(self, study: str, sites: Sequence[str]) -> None:
        role = study_role(study, sites)
        self._run([{"command": "createRole", **role}, {"command": "modifyRole", **role}])

    def usernames(self) -> set[str]:
        [response] = self._run([{"command": "listClients", "count": -1}])
        return set(response["data"]["clients"])

    def _removal(self, username: str) -> list[dict[str, Any]]:
        if username == self._address.username:
            raise MoodwaveError(f"{username} is the platform's own broker account: use another id")
        return [
            {"command": "deleteClient", "username": username},
            {"command": "deleteRole", "rolename": username},
        ]

    def _run(self, commands: list[dict[str, Any]]) -> list[Any]:
        token = secrets.token_hex(8)
        request = json.dumps(
            {"commands": [{**command, "correlationData": token} for command in commands]}
        )
        answers: queue.Queue[bytes] = queue.Queue()
        client = self._address.new_client(self._ca_file)

        def listen(*_: object) -> None:
            client.subscribe(f"{_CONTROL}/response")

        def ask(*_: object) -> None:
            client.publish(_CONTROL, request, qos=1)

        def hear(_client: object, _userdata: object, message: MQTTMessage) -> None:
            if token.encode() in message.payload:
                answers.put(bytes(message.payload))

        client.on_connect, client.on_subscribe, client.on_message = listen, ask, hear
        client.loop_start()
        try:
            responses = json.loads(answers.get(timeout=_ANSWER_WITHIN_S))["responses"]
        except queue.Empty:
            raise ConnectionError(
                f"Mosquitto at {self._address.public_url} did not answer: check that it runs the "
                "dynamic-security plug-in and that MOODWAVE_MQTT_URL holds its administrator"
            ) from None
        finally:
            client.disconnect()
            client.loop_stop()
        for response in responses:
            if "error" in response and not response["error"].endswith(_AS_WANTED):
                raise MoodwaveError(f"Mosquitto refused {response['command']}: {response['error']}")
        return list(responses)


def account_entries(username: str, account: Account) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its client, without a password, and its own role."""
    roles, receive = [username], account.subscribe
    if account.study:
        roles, receive = [username, _role_of(account.study)], ()
    return (
        {"username": username, "roles": [{"rolename": role} for role in roles]},
        {"rolename": username, "acls": _acls(account.publish, account.subscribe, receive)},
    )


def study_role(study: str, sites: Sequence[str]) -> dict[str, Any]:
    return {"rolename": _role_of(study), "acls": _acls((), (), map(topics.all_feeds, sites))}


def _role_of(study: str) -> str:
    return f"_study.{study}"


def _acls(
    publish: Iterable[str], subscribe: Iterable[str], receive: Iterable[str]
) -> list[dict[str, Any]]:
    rights = {
        "publishClientSend": publish,
        "subscribePattern": subscribe,
        "publishClientReceive": receive,
    }
    return [
        {"acltype": kind, "topic": topic, "allow": True}
        for kind, allowed in rights.items()
        for topic in allowed
    ]
