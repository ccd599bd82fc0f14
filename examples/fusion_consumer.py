"""Follows Moodwave's feed: daily records, alerts, corrections and withdrawals.

    moodwave trial consumer my-reader --out reader.json
    python fusion_consumer.py reader.json
    python fusion_consumer.py reader.json --http http://127.0.0.1:8080

The first follows it over MQTT from now on, and the second over HTTP from the start. Either way, it
gets what it missed while it was not running. It needs paho-mqtt and nothing else.
"""

import argparse
import contextlib
import hashlib
import json
import ssl
import sys
import time
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

POLL_EVERY_S = 2


class Follower:
    """Messages can repeat, so drop an id that has been seen. A real one stores what it is told."""

    def __init__(self) -> None:
        self.seen: set[str] = set()

    def handle(self, event: dict[str, Any]) -> None:
        if event["version"] != 1:
            print(f"passed over version {event['version']} of {event['type']}", file=sys.stderr)
        elif event["id"] not in self.seen and (words := describe(event)):
            self.seen.add(event["id"])
            print(event["participant"] or f"someone at {event['site']}", words, flush=True)


def describe(event: dict[str, Any]) -> str | None:
    match event["type"]:
        case "fusion.day":
            return f"{event['day']} r{event['revision']} {event['summary']}"
        case "fusion.alert":
            earlier = f" (in place of alert {event['revises']})" if event.get("revises") else ""
            return f"{event['day']} ALERT {event['summary']}{earlier}"
        case "correction.retraction":
            return f"CORRECTED the {event['upload_type']} of {event['time']} no longer counts"
        case "correction.zone":
            return f"CORRECTED their days are now those of {event['time_zone']}"
        case "correction.withdrawal":
            return "WITHDREW delete all that is kept about them"
    return None


def follow_mqtt(credential: dict[str, Any], tls: ssl.SSLContext, follower: Follower) -> None:
    url = urlsplit(credential["url"])
    feeds = f"moodwave/v1/{credential['site'] or '+'}/_feed/#"

    def on_connect(client: Client, _: object, __: object, code: ReasonCode, ___: object) -> None:
        if code.is_failure:
            sys.exit(f"the broker refused the credential: {code}")
        client.subscribe(feeds, qos=1)

    # The same id finds the same lasting session. On Mosquitto, whoever guessed it could end that.
    client_id = hashlib.sha256(f"client id {credential['password']}".encode()).hexdigest()[:23]
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=False)
    client.username_pw_set(credential["username"], credential["password"])
    if url.scheme == "mqtts":
        client.tls_set_context(tls)
    client.on_connect = on_connect
    client.on_message = lambda _client, _data, message: follower.handle(json.loads(message.payload))
    client.on_subscribe = lambda *_: print(f"following {feeds}", file=sys.stderr, flush=True)
    client.connect_async(url.hostname, url.port or (8883 if url.scheme == "mqtts" else 1883))
    client.loop_forever(retry_first_connection=True)


def follow_http(
    server: str, password: str, cursor_file: Path, tls: ssl.SSLContext, follower: Follower
) -> None:
    cursor = cursor_file.read_text().strip() if cursor_file.exists() else ""
    while True:
        request = Request(f"{server.rstrip('/')}/api/v1/feed?after={cursor}")
        request.add_unredirected_header("Authorization", f"Bearer {password}")
        try:
            with urlopen(request, timeout=60, context=tls) as answer:
                page = json.load(answer)
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError) and error.code < 500:
                sys.exit(f"the server refused: {error.code} {error.read().decode()}")
            print(f"trying again: {error}", file=sys.stderr, flush=True)
            time.sleep(POLL_EVERY_S)
            continue
        for event in page["items"]:
            follower.handle(event)
        if page["next"] != cursor:  # only now, so that a crash repeats a page and never loses one
            cursor, partial = page["next"], cursor_file.with_suffix(".partial")
            partial.write_text(cursor)
            partial.replace(cursor_file)
        if not page["more"]:
            time.sleep(POLL_EVERY_S)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("credential", type=Path, help="from `moodwave trial consumer`")
    parser.add_argument("--http", metavar="URL", help="its cursor is kept beside the credential")
    parser.add_argument("--ca-file", help="the authority behind the server's certificate")
    given = parser.parse_args()
    credential = json.loads(given.credential.read_bytes())
    tls = ssl.create_default_context(cafile=given.ca_file)
    with contextlib.suppress(KeyboardInterrupt):
        if given.http:
            cursor_file = given.credential.with_suffix(".cursor")
            follow_http(given.http, credential["password"], cursor_file, tls, Follower())
        else:
            follow_mqtt(credential, tls, Follower())


if __name__ == "__main__":
    main()
