"""Generates the published contract from the event types: `python -m moodwave.contract schemas`."""

import json
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from moodwave.events import Ack, Event, arrays, event_types, topics
from moodwave.events.codec import schema_version
from moodwave.events.corrections import WithdrawalNotice
from moodwave.events.delivery import RefusalNotice
from moodwave.mqtt import topics as mqtt

_NOT_ON_THE_BUS = {"ack": Ack, "refused": RefusalNotice}
_PARAMETERS = {
    "site": "The site's id.",
    "device": "The device's id, which is also its MQTT username.",
    "participant": f"The participant's pseudonym, or `{mqtt.UNKNOWN}` for an alert that has none.",
}


def schema_name(event_type: type[Event]) -> str:
    return f"{event_type.type_name()}.v{schema_version(event_type)}"


def documents() -> dict[str, str]:
    """Each generated file's path within schemas/, and its text. Examples are frozen, not made."""
    ours = [
        event_type for event_type in event_types() if event_type.__module__.startswith("moodwave.")
    ]
    types: dict[str, type] = {schema_name(event_type): event_type for event_type in ours}
    types |= {f"{kind}.v1": event_type for kind, event_type in _NOT_ON_THE_BUS.items()}
    files = {f"json/{name}.json": _json_schema(event_type) for name, event_type in types.items()}
    files["asyncapi.json"] = _asyncapi(ours, types)
    return {
        path: json.dumps(body, indent=1, ensure_ascii=False) + "\n" for path, body in files.items()
    }


def _json_schema(message: type) -> dict[str, Any]:
    _, definitions = msgspec.json.schema_components(
        [message], schema_hook=lambda _: dict(arrays.JSON_SCHEMA)
    )
    root = definitions.pop(message.__name__)
    if issubclass(message, Event):
        del root["properties"]["time"]["default"]
    nested = {"$defs": definitions} if definitions else {}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, **nested}


def _asyncapi(events: list[type[Event]], types: dict[str, type]) -> dict[str, Any]:
    carried: dict[tuple[str, str, str], list[str]] = {}
    for event_type in events:
        on_bus = event_type is not WithdrawalNotice
        routes = [("bus", event_type.topic, event_type.topic)] if on_bus else []
        if event_type.uplink:
            routes.append(
                (
                    "mqtt",
                    f"up.{event_type.uplink}",
                    mqtt.up("{site}", "{device}", event_type.uplink),
                )
            )
        if event_type.downlink:
            routes.append(
                (
                    "mqtt",
                    f"down.{event_type.downlink}",
                    mqtt.down("{site}", "{device}", event_type.downlink),
                )
            )
        if event_type.feed:
            routes.append(
                (
                    "mqtt",
                    f"feed.{event_type.feed}",
                    mqtt.feed("{site}", event_type.feed, "{participant}"),
                )
            )
        for route in routes:
            carried.setdefault(route, []).append(schema_name(event_type))
    for kind in _NOT_ON_THE_BUS:
        carried["mqtt", f"down.{kind}", mqtt.down("{site}", "{device}", kind)] = [f"{kind}.v1"]
    routes = sorted(carried)
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Moodwave",
            "version": version("moodwave"),
            "description": f"{len(topics())} bus topics in MessagePack, and MQTT topics in JSON. "
            "Uploads may be in either. Readers drop an id that they have seen. "
            "A consumer with a lasting QoS 1 session is sent what it missed on the feed channels, "
            "and `GET /api/v1/feed` gives the same events by cursor.",
        },
        "defaultContentType": "application/json",
        "servers": {
            "bus": {"host": "127.0.0.1:9092", "protocol": "kafka"},
            "mqtt": {"host": "127.0.0.1:1883", "protocol": "mqtt"},
        },
        "channels": {route[1]: _channel(route[0], route[2], carried[route]) for route in routes},
        "operations": {
            name: {
                "action": "receive" if name.startswith("up.") else "send",
                "channel": {"$ref": f"#/channels/{name}"},
            }
            for _, name, _ in routes
        },
        "components": {
            "messages": {
                name: {
                    "summary": (event_type.__doc__ or "").strip().partition("\n")[0],
                    "payload": {"$ref": f"json/{name}.json"},
                }
                for name, event_type in types.items()
            }
        },
    }


def _channel(server: str, address: str, messages: list[str]) -> dict[str, Any]:
    used = {
        name: {"description": text}
        for name, text in _PARAMETERS.items()
        if f"{{{name}}}" in address
    }
    return {
        "address": address,
        "servers": [{"$ref": f"#/servers/{server}"}],
        **({"parameters": used} if used else {}),
        "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in messages},
    }


if __name__ == "__main__":
    for relative, text in documents().items():
        target = Path(sys.argv[1], relative)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")
