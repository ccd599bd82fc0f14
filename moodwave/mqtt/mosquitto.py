"""Accounts on Mosquitto, through its dynamic-security plug-in."""

import base64
import hashlib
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

_CONTROL = "$CONTROL/dynamic-security/v1"
_ANSWER_WITHIN_S = 15
_ITERATIONS = 101
_AS_WANTED = ("not found", "Role already exists")


def first_security_file(username: str, password: str) -> str:
    """The plug-in's file for a new broker: one account, the platform's own, and nobody else."""
    salt = secrets.token_bytes(12)
    hashed = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    everything = (f"{topics.ROOT}/#", "$CONTROL/dynamic-security/#")
    client = {
        "username": username,
        "password": base64.b64encode(hashed).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": _ITERATIONS,
        "roles": [{"rolename": "_platform"}],
    }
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
            roles, receive = [username], account.subscribe
            if account.study:
                roles, receive = [username, _role_of(account.study)], ()
            acls = _acls(account.publish, account.subscribe, receive)
            commands += self._removal(username)
            commands.append({"command": "createRole", "rolename": username, "acls": acls})
            commands.append(
                {
                    "command": "createClient",
                    "username": username,
                    "password": password,
                    "roles": [{"rolename": role} for role in roles],
                }
            )
        # The plug-in rewrites its whole file after every command.
        for start in range(0, len(commands), 100):
            self._run(commands[start : start + 100])

    def remove(self, username: str) -> None:
        self._run(self._removal(username))

    def set_sites(self, study: str, sites: Sequence[str]) -> None:
        role = {"rolename": _role_of(study), "acls": _acls((), (), map(topics.all_feeds, sites))}
        self._run([{"command": "createRole", **role}, {"command": "modifyRole", **role}])

    def _removal(self, username: str) -> list[dict[str, Any]]:
        if username == self._address.username:
            raise MoodwaveError(f"{username} is the platform's own broker account: use another id")
        return [
            {"command": "deleteClient", "username": username},
            {"command": "deleteRole", "rolename": username},
        ]

    def _run(self, commands: list[dict[str, Any]]) -> None:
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
