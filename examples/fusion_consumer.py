"""Follows Moodwave's daily records and alerts over MQTT. It needs paho-mqtt and nothing else.

moodwave trial consumer my-reader --out reader.json
python fusion_consumer.py reader.json
"""

import argparse
import contextlib
import json
import ssl
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode


class Follower:
    """Messages can repeat, so keep the highest revision of each day, and each alert once."""

    def __init__(self) -> None:
        self.revisions: dict[tuple[str, str], int] = {}
        self.alerts: set[str] = set()

    def on_message(self, _client: Client, _userdata: object, message: MQTTMessage) -> None:
        event: dict[str, Any] = json.loads(message.payload)
        if event["version"] != 1:
            print(f"passed over version {event['version']} of {event['type']}", file=sys.stderr)
        elif event["type"] == "fusion.day":
            day = event["participant"], event["day"]
            if event["revision"] > self.revisions.get(day, 0):
                self.revisions[day] = event["revision"]
                print(*day, f"r{event['revision']}", event["summary"], flush=True)
        elif event["type"] == "fusion.alert" and event["id"] not in self.alerts:
            self.alerts.add(event["id"])
            print(event["participant"], event["day"], "ALERT", event["summary"], flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("credential", type=Path, help="from `moodwave trial consumer`")
    parser.add_argument("--ca-file", help="the authority behind an mqtts:// broker's certificate")
    given = parser.parse_args()
    credential = json.loads(given.credential.read_bytes())
    url = urlsplit(credential["url"])
    feeds = f"moodwave/v1/{credential['site'] or '+'}/_feed/#"

    def on_connect(client: Client, _: object, __: object, code: ReasonCode, ___: object) -> None:
        if code.is_failure:
            sys.exit(f"the broker refused the credential: {code}")
        client.subscribe(feeds, qos=1)

    # With a lasting session, Mosquitto keeps what is published while this program is away.
    client = Client(CallbackAPIVersion.VERSION2, credential["username"], clean_session=False)
    client.username_pw_set(credential["username"], credential["password"])
    if url.scheme == "mqtts":
        client.tls_set_context(ssl.create_default_context(cafile=given.ca_file))
    client.on_connect, client.on_message = on_connect, Follower().on_message
    client.on_subscribe = lambda *_: print(f"following {feeds}", file=sys.stderr, flush=True)
    client.connect_async(url.hostname, url.port or (8883 if url.scheme == "mqtts" else 1883))
    with contextlib.suppress(KeyboardInterrupt):
        client.loop_forever(retry_first_connection=True)


if __name__ == "__main__":
    main()
